import { createConnection } from 'mysql2/promise';
import { beforeAll, expect, it, onTestFinished } from 'vitest';
import { blameFor } from '../../lib/failures/blame.js';
import { outcomeOf } from '../support/circuit.js';
import { errorOf, expectBlame } from './blames.js';
import { startMariadb } from './mariadb.js';

let server: Awaited<ReturnType<typeof startMariadb>>;
beforeAll(async () => {
  server = await startMariadb();
  const db = await createConnection({ uri: server.url, multipleStatements: true });
  await db.query(`
    create table users (
      id integer primary key,
      name varchar(5),
      role enum('buyer', 'seller'),
      age integer check (age >= 0),
      friend integer references users (id)
    );
    insert into users (id) values (1), (2)`);
  await db.end();
  return server.stop;
});

async function session() {
  const db = await createConnection(server.url);
  onTestFinished(() => db.destroy());
  return db;
}

const verdictOn = (error) => [error.code, blameFor(error)];
const lock = (id) => `select * from users where id = ${id} for update`;
/** For an error that only MySQL sends. */
const signal = (errno) => `signal sqlstate 'HY000' set mysql_errno = ${errno}`;

it.each([
  ['ER_DUP_ENTRY', 'caller', 'insert into users (id) values (1)'],
  ['ER_NO_REFERENCED_ROW_2', 'caller', 'insert into users (id, friend) values (3, 9)'],
  ['ER_DATA_TOO_LONG', 'caller', "insert into users (id, name) values (3, 'Augusta')"],
  ['WARN_DATA_TRUNCATED', 'caller', "insert into users (id, role) values (3, 'thief')"],
  ['ER_NO_DEFAULT_FOR_FIELD', 'caller', "insert into users (name) values ('Ada')"],
  ['ER_TRUNCATED_WRONG_VALUE_FOR_FIELD', 'caller', "insert into users (id) values ('three')"],
  ['ER_TRUNCATED_WRONG_VALUE_FOR_FIELD', 'caller', signal(1366)],
  ['ER_CHECK_CONSTRAINT_VIOLATED', 'caller', signal(3819)],
  ['ER_QUERY_TIMEOUT', 'dependency', signal(3024)],
  ['ER_NO_SUCH_TABLE', 'dependency', 'select * from missing'],
])("mysql2's %s blames the %s: %s", async (code, blame, statement) => {
  const db = await session();
  expect(verdictOn(await errorOf(() => db.query(statement)))).toEqual([code, blame]);
});

it("MariaDB's own check constraint is the caller's, and its statement timeout counts", async () => {
  const db = await session();
  await expectBlame('caller', () => db.query('insert into users (id, age) values (3, -1)'));
  await expectBlame('dependency', () =>
    db.query('set statement max_statement_time = 0.01 for select sleep(600) from users'),
  );
});

it('a lock that is not had in time counts, and so does a deadlock', async () => {
  const [one, other] = [await session(), await session()];
  for (const [index, db] of [one, other].entries()) {
    await db.beginTransaction();
    await db.query(lock(index + 1));
  }
  const late = await errorOf(() => one.query(`${lock(2)} nowait`));
  const crossed = await Promise.all([one.query(lock(2)), other.query(lock(1))].map(outcomeOf));
  expect([late, ...crossed.filter((outcome) => outcome instanceof Error)].map(verdictOn)).toEqual([
    ['ER_LOCK_WAIT_TIMEOUT', 'dependency'],
    ['ER_LOCK_DEADLOCK', 'dependency'],
  ]);
});

it('a session that the server ends counts', async () => {
  const db = await session();
  await expectBlame(
    'dependency',
    () => db.query('kill connection_id()'),
    () => db.query('select 1'),
  );
});

it('a server with no connection to spare counts', async () => {
  const admin = await session();
  await admin.query('set global max_connections = 10');
  onTestFinished(async () => {
    await admin.query('set global max_connections = default');
  });
  const error = await errorOf(async () => {
    for (let count = 0; count < 12; count++) await session();
  });
  expect(verdictOn(error)).toEqual(['ER_CON_COUNT_ERROR', 'dependency']);
});
