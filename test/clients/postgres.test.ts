import { EntitySchema as MikroSchema, MikroORM } from '@mikro-orm/postgresql';
import { drizzle } from 'drizzle-orm/node-postgres';
import knex from 'knex';
import pg from 'pg';
import postgresJs from 'postgres';
import { DataTypes, Sequelize } from 'sequelize';
import { DataSource, EntitySchema } from 'typeorm';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { circuitWith, outcomeOf } from '../support/circuit.js';
import { freePort } from '../support/network.js';
import { errorOf, expectBlame } from './blames.js';
import { postgresUrl, startPostgres } from './postgres.js';
import { prismaAt } from './prisma.js';

let postgres: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => {
  postgres = await startPostgres();
  await postgres.db.query("insert into users (email) values ('taken')");
  return postgres.stop;
});

function closing<T>(client: T, close: (client: T) => unknown) {
  onTestFinished(async () => {
    await close(client);
  });
  return client;
}

const poolAt = (connectionString) =>
  closing(new pg.Pool({ connectionString, max: 1 }), (pool) => pool.end());

const knexAt = (connection) =>
  closing(
    knex({ client: 'pg', connection, pool: { min: 0, max: 1 }, log: { warn: () => undefined } }),
    (db) => db.destroy(),
  );

const sequelizeAt = (url) =>
  closing(new Sequelize(url, { logging: false, pool: { max: 1 } }), (db) => db.close());

async function typeormAt(url) {
  const columns = { id: { type: Number, primary: true }, email: { type: String } };
  const entities = [new EntitySchema<any>({ name: 'users', columns })];
  const source = new DataSource({ type: 'postgres', url, entities, poolSize: 1 });
  return closing(await source.initialize(), () => source.destroy());
}

async function mikroAt(clientUrl) {
  const properties = { id: { type: 'number', primary: true }, email: { type: 'string' } };
  const entities = [new MikroSchema<any>({ name: 'User', tableName: 'users', properties })];
  const options = { clientUrl, entities, pool: { min: 0, max: 1 }, ensureDatabase: false };
  return closing(await MikroORM.init({ ...options, connect: false }), (orm) => orm.close()).em;
}

/** Each connects, and gives a way to run a statement. */
const CLIENTS: Record<string, (url: string) => any> = {
  pg(url) {
    const pool = poolAt(url);
    return (text) => pool.query(text);
  },
  'postgres.js'(url) {
    const sql = closing(postgresJs(url, { max: 1, connect_timeout: 1 }), (sql) =>
      sql.end({ timeout: 0 }),
    );
    return (text) => sql.unsafe(text);
  },
  knex(url) {
    const db = knexAt(url);
    return (text) => db.raw(text);
  },
  async TypeORM(url) {
    const source = await typeormAt(url);
    return (text) => source.query(text);
  },
  Sequelize(url) {
    const db = sequelizeAt(url);
    return (text) => db.query(text);
  },
  Drizzle(url) {
    const db = drizzle(poolAt(url));
    return (text) => db.execute(text);
  },
  async MikroORM(url) {
    const em = await mikroAt(url);
    return (text) => em.execute(text);
  },
  Prisma(url) {
    const prisma = prismaAt(url);
    return (text) => prisma.$executeRawUnsafe(text);
  },
};

const MISTAKES = [
  "insert into users (email) values ('taken')",
  'insert into users (email) values (null)',
  "insert into users (email, age) values ('a', -1)",
  "insert into users (email, age) values ('a', 'old')",
  "insert into users (email, age) values ('a', 99999999999)",
  "select 'someday'::date",
];

// Slow or unsafe to bring about, so the server is asked to raise them.
const FAILURES = [
  'query_canceled',
  'admin_shutdown',
  'cannot_connect_now',
  'too_many_connections',
  'lock_not_available',
  'deadlock_detected',
  'serialization_failure',
  'disk_full',
  'read_only_sql_transaction',
].map((condition) => `do $$ begin raise ${condition}; end $$`);

describe.each(Object.entries(CLIENTS))('%s', (_, connect) => {
  it('ignores constraints and bad values, and counts a server in trouble', async () => {
    const run = await connect(postgres.url);
    await expectBlame('caller', ...MISTAKES.map((text) => () => run(text)));
    await expectBlame('dependency', ...FAILURES.map((text) => () => run(text)));
    await expectBlame('dependency', () => run('select * from missing'));
  });

  it('counts a refused connection', async () => {
    const url = postgresUrl(await freePort());
    await expectBlame('dependency', async () => (await connect(url))('select 1'));
  });
});

it('duplicate sign-ups leave the circuit closed', async () => {
  const pool = poolAt(postgres.url);
  const { circuit } = circuitWith({ maxFails: 2 });
  const signUp = (email) =>
    outcomeOf(circuit.execute(() => pool.query('insert into users (email) values ($1)', [email])));
  for (let attempt = 0; attempt < 5; attempt++) expect((await signUp('taken')).code).toBe('23505');
  expect((await signUp('new')).rowCount).toBe(1);
});

it('an exhausted pool counts', async () => {
  const pool = poolAt(postgres.url);
  closing(await pool.connect(), (client) => client.release());
  // Only now, since it would also limit the wait for the first connection.
  pool.options.connectionTimeoutMillis = 10;
  await expectBlame('dependency', () => pool.query('select 1'));
});

describe("an ORM's own errors", () => {
  it('TypeORM', async () => {
    const users = (await typeormAt(postgres.url)).getRepository('users');
    await expectBlame(
      'caller',
      () => users.findOneByOrFail({ email: 'nobody' }),
      () => users.insert({ id: 900, email: 'taken' }),
    );
  });

  it('Sequelize', async () => {
    const db = sequelizeAt(postgres.url);
    const validate = {
      len: [2, 20],
      async known(email) {
        if (email === 'outage') await db.query(FAILURES[0]);
      },
    } as any;
    const email = { type: DataTypes.TEXT, validate };
    const User = db.define('user', { email }, { timestamps: false });
    await expectBlame(
      'caller',
      () => User.findOne({ where: { email: 'nobody' }, rejectOnEmpty: true }),
      () => User.create({ email: 'x' }),
      () => User.create({ email: 'taken' }),
      () => User.bulkCreate([{ email: 'x' }, { email: 'y' }], { validate: true }),
    );
    await expectBlame('dependency', () => User.create({ email: 'outage' }));
  });

  it('MikroORM', async () => {
    const em = await mikroAt(postgres.url);
    await expectBlame(
      'caller',
      () => em.fork().findOneOrFail('User', { email: 'nobody' }),
      () => em.fork().insert('User', { email: 'taken' }),
      () => em.fork().persist(em.fork().create('User', {})).flush(),
    );
  });

  it('Drizzle', async () => {
    const db = drizzle(poolAt(postgres.url));
    await expectBlame('caller', () => db.transaction(async (tx) => tx.rollback()));
  });

  it('Prisma', async () => {
    const { user } = prismaAt(postgres.url);
    const duplicate = () => user.create({ data: { email: 'taken' } });
    const missing = () => user.findUniqueOrThrow({ where: { email: 'nobody' } });
    expect([(await errorOf(duplicate)).code, (await errorOf(missing)).code]).toEqual([
      'P2002',
      'P2025',
    ]);
    await expectBlame(
      'caller',
      duplicate,
      missing,
      () => user.create({ data: { email: 'a', age: -1 } }),
      () => user.create({ data: { email: 'a', age: 99999999999 } }),
      () => user.create({ data: { email: 5 as any } }),
    );
  });
});
