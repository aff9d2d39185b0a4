import knex from 'knex';
import { CircuitBreaker } from 'nestjs-circuit-breaker';
import pg from 'pg';
import { DataSource } from 'typeorm';
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { boom, circuitWith, outcomeOf } from '../support/circuit.js';
import { runOut, script } from '../support/retrying.js';
import { provide } from '../support/nest.js';
import { settle } from '../support/time.js';
import { startPostgres } from './postgres.js';

let server: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => void (server = await startPostgres()));
afterAll(() => server.stop());

const INSERT = "insert into users (email) values ('a')";

/** Each has a pool of one connection. `take` gets it, and `query` needs it back. */
const CLIENTS = {
  pg(isBegun) {
    const pool = new pg.Pool({ connectionString: server.url, max: 1 });
    onTestFinished(() => pool.end());
    return {
      async take() {
        const client = await pool.connect();
        if (isBegun) await client.query(`begin; ${INSERT}`);
        return client;
      },
      query: async (sql) => (await pool.query(sql)).rows,
    };
  },
  knex(isBegun) {
    const db = knex({ client: 'pg', connection: server.url, pool: { min: 0, max: 1 } });
    onTestFinished(() => db.destroy());
    return {
      async take() {
        const transaction = await db.transaction();
        if (isBegun) await transaction.raw(INSERT);
        return transaction;
      },
      query: async (sql) => (await db.raw(sql)).rows,
    };
  },
  async TypeORM(isBegun) {
    const source = new DataSource({ type: 'postgres', url: server.url, poolSize: 1 });
    await source.initialize();
    onTestFinished(() => source.destroy());
    return {
      async take() {
        const runner = source.createQueryRunner();
        await runner.connect();
        if (isBegun) await runner.startTransaction().then(() => runner.query(INSERT));
        return runner;
      },
      query: (sql) => source.query(sql),
    };
  },
};

const cases = Object.keys(CLIENTS).flatMap((name) => [
  [name, false],
  [name, true],
]) as [string, boolean][];

it.each(cases)("%s's late connection goes back clean (written to: %s)", async (name, isBegun) => {
  const [{ take, query }, { circuit, clock, lines }] = [
    await CLIENTS[name](isBegun),
    circuitWith({ timeout: '2s' }),
  ];
  for (let round = 0; round < 3; round++) {
    const taken = take();
    const result = outcomeOf(circuit.execute(() => taken));
    clock.advance(2000);
    expect(await result).toMatchObject({ code: 'CIRCUIT_TIMEOUT' });
    await taken;
    expect(await query('select email from users')).toEqual([]);
  }
  expect(lines).toEqual([]);
});

it.each(Object.keys(CLIENTS))("%s's connection is no stream among the arguments", async (name) => {
  const work = script(boom);
  class Users {
    @CircuitBreaker({ retry: 2 }) async find(connection) {
      return work(connection);
    }
  }
  const [{ service, clock }, { take }] = [await provide(Users), await CLIENTS[name](false)];
  const connection = await take();
  const result = outcomeOf(service.find(connection));
  await runOut(clock);
  await (connection.release ? connection.release() : connection.rollback());
  expect(await result).toBe('ok');
});

it('a pool that a table lock has drained gets all its connections back', async () => {
  const pool = new pg.Pool({ connectionString: server.url, max: 10 });
  onTestFinished(() => pool.end());
  const { circuit, clock } = circuitWith({ policy: 'adaptive', timeout: '2s' });
  await server.db.query('begin; lock table users');
  const stuck = Array.from({ length: 10 }, () => pool.query('select * from users'));
  const results = stuck.map(() => outcomeOf(circuit.execute(() => pool.connect())));
  clock.advance(6000);
  await Promise.all([...results, server.db.query('commit'), ...stuck]);
  await vi.waitFor(() => expect([pool.idleCount, pool.waitingCount]).toEqual([10, 0]));
});

it("a caller's own knex transaction that is rolled back as a late result does not pass for committed", async () => {
  const db = knex({ client: 'pg', connection: server.url });
  onTestFinished(() => db.destroy());
  const { circuit, clock } = circuitWith({ timeout: '2s' });
  const outcome = db.transaction(async (transaction) => {
    await transaction.raw(INSERT);
    const result = outcomeOf(circuit.execute(() => settle().then(() => transaction)));
    clock.advance(2000);
    await result;
    await vi.waitFor(() => expect(transaction.isCompleted()).toBe(true));
  });
  await expect(outcome).rejects.toThrow('set discard: false');
});
