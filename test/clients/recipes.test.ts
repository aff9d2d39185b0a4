// Vitest fails a run on an uncaught error, so these tests also show that the process would survive.
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { HttpModule } from '@nestjs/axios';
import { ClientsModule, Transport } from '@nestjs/microservices';
import { ScheduleModule } from '@nestjs/schedule';
import axios from 'axios';
import { Queue } from 'bullmq';
import { CircuitBreaker } from 'nestjs-circuit-breaker';
import { firstValueFrom } from 'rxjs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { circuitWith, outcomeOf } from '../support/circuit.js';
import { redisServer } from '../support/fleet.js';
import { application, provide } from '../support/nest.js';
import { freePort, httpServer } from '../support/network.js';
import { requireProgram } from '../support/programs.js';
import { type Clock, settle } from '../support/time.js';
import { trafficOn } from '../support/traffic.js';
import { useVirtualTimers } from '../support/virtual-timers.js';
import { startWorker } from '../support/worker.js';
import { startPostgres } from './postgres.js';
import { recipe } from './recipe.js';

const OPEN = { code: 'CIRCUIT_OPEN' };
const TOO_MANY = Object.assign(new Error('Too many'), { status: 429 });
const TIMEOUT = { code: 'CIRCUIT_TIMEOUT' };

/** A service in another process, which can be killed and started again on the same port. */
async function service(kind: 'http' | 'microservice') {
  const port = await freePort();
  const remote = {
    port,
    url: `http://127.0.0.1:${port}`,
    process: undefined as any,
    async start() {
      remote.process = startWorker('test/clients/services.js');
      await remote.process[kind](port);
    },
    /** Makes it hang, and returns once it holds the call. */
    async hold(call: () => Promise<unknown>) {
      await remote.process.become('hanging');
      const { length } = await remote.process.received();
      const outcome = outcomeOf(call());
      await expect.poll(() => remote.process.received()).toHaveLength(length + 1);
      return { outcome };
    },
  };
  onTestFinished(() => remote.process.kill());
  await remote.start();
  return remote;
}

/** Calls ten times in each second of the circuit's time, until it is in this state. */
async function callUntil(state: string, circuit, clock: Clock, call: () => Promise<unknown>) {
  for (let count = 0; count < 200 && circuit.state !== state; count++) {
    await outcomeOf(call());
    if (circuit.state !== state) clock.advance(100);
  }
  expect(circuit.state).toBe(state);
}

it('HttpService', async () => {
  const { Reviews } = await recipe('`HttpService`');
  const remote = await service('http');
  const { module, registry, clock } = await application({
    imports: [HttpModule.register({ baseURL: remote.url, proxy: false })],
    providers: [Reviews],
  });
  const [reviews, circuit] = [module.get(Reviews), registry.get('reviews')];
  const read = () => firstValueFrom(reviews.of('tea'));
  const add = () => firstValueFrom(reviews.add('tea', 'fine'));
  expect(await read()).toEqual(['good']);

  const late = await remote.hold(add);
  clock.advance(1000);
  expect(await late.outcome).toMatchObject(TIMEOUT);
  await expect.poll(() => remote.process.unfinished()).toBe(0);

  const cut = await remote.hold(add);
  await remote.process.kill();
  expect(await cut.outcome).toMatchObject({ code: 'ECONNRESET' });
  await callUntil('open', circuit, clock, add);
  expect([await read(), await outcomeOf(add())]).toMatchObject([[], OPEN]);

  await remote.start();
  await callUntil('closed', circuit, clock, add);
  clock.advance(10_000);
  expect(await read()).toEqual(['good']);
  expect(await remote.process.received()).toEqual([
    'POST /reviews/tea {"text":"fine"}',
    'GET /reviews/tea',
  ]);
});

it.each([
  [404, 404, 'ignored'],
  [400, 400, 'ignored'],
  [401, 401, 'ignored'],
  [429, 502, 'failed'],
  [500, 502, 'failed'],
])('toAnswer turns a %i into a %i, which is %s', async (status, thrown, outcome) => {
  const { toAnswer } = await recipe('What clients get', 'docs/errors.md');
  const url = await httpServer((_, response) => response.writeHead(status).end());
  const { circuit } = circuitWith();
  const call = circuit.execute(() => axios.get(url, { proxy: false }).catch(toAnswer));
  await expect(call).rejects.toMatchObject({ status: thrown });
  expect(circuit.snapshot().calls).toMatchObject({ [outcome]: 1 });
});

describe('a database', () => {
  async function database() {
    const { Shop } = await recipe('A database');
    const postgres = await startPostgres();
    onTestFinished(() => postgres.stop());
    await postgres.db.query('create table orders (user_id integer)');
    const address = { PGHOST: '127.0.0.1', PGPORT: new URL(postgres.url).port, PGUSER: 'postgres' };
    for (const [name, value] of Object.entries(address)) vi.stubEnv(name, value);
    onTestFinished(() => void vi.unstubAllEnvs());
    // This runs once the application has closed.
    onTestFinished(() => expect(shop.pool.ended).toBe(true));
    const { service: shop, registry, clock } = await provide<any>(Shop);
    // Holds the pool's own timeouts still.
    onTestFinished(useVirtualTimers().restore);
    await shop.addUser('first');
    const count = async (rows) =>
      (await postgres.db.query(`select count(*)::integer from ${rows}`)).rows[0].count;
    return { postgres, shop, db: registry.get('db'), clock, count };
  }

  it('comes through a restart with every row that it promised, and every connection', async () => {
    const { postgres, shop, db, clock, count } = await database();
    let [tried, added] = [1, 1];
    const add = () => shop.addUser(`user-${tried++}`).then(() => added++);
    const rush = () => Promise.all(Array.from({ length: 30 }, add));
    await rush();
    expect(await outcomeOf(shop.addUser('first'))).toMatchObject({ code: '23505' });

    // One connection is in a query when the server goes, and the others are idle.
    await postgres.db.query('alter table orders add slow text default pg_sleep(600)');
    let cut;
    void outcomeOf(shop.addOrder(1)).then((outcome) => (cut = outcome));
    await expect
      .poll(() => cut ?? count("pg_stat_activity where wait_event = 'PgSleep'"))
      .toBeTruthy();
    await postgres.shutDown();
    await expect.poll(() => cut).toBeInstanceOf(Error);
    await callUntil('open', db.for('users'), clock, add);
    expect(await outcomeOf(shop.findUser(1))).toMatchObject(OPEN);
    await expect.poll(() => shop.pool.totalCount).toBe(0);

    await postgres.startAgain();
    await callUntil('closed', db.for('users'), clock, add);
    for (let call = 0; call < 100; call++) await outcomeOf(add()).then(() => clock.advance(100));
    await rush();
    expect(await shop.findUser(1)).toMatchObject({ email: 'first' });
    expect([await count('users'), await count('orders')]).toEqual([added, 0]);
    expect(shop.pool.idleCount).toBe(shop.pool.totalCount);
  });

  it('serves every call to a healthy table while another is locked', async () => {
    const { postgres, shop, db, clock, count } = await database();
    await postgres.db.query('begin; lock table orders');
    const orders: Promise<unknown>[] = [];
    // A fifth of 500 calls a second, for longer than the queue's timeout.
    for (let round = 0; round < 14; round++) {
      const users: Promise<unknown>[] = [];
      for (let call = 0; call < 50; call++) {
        if (call % 5 === 0) orders.push(outcomeOf(shop.addOrder(1)));
        else users.push(outcomeOf(shop.findUser(1)));
      }
      expect(await Promise.all(users)).toMatchObject(Array(40).fill({ email: 'first' }));
      expect(await count('pg_locks where not granted')).toBeLessThanOrEqual(5);
      clock.advance(100);
    }
    expect(db.for('users').snapshot().calls).toMatchObject({ failed: 0, refused: 0 });
    expect(db.for('orders').snapshot().calls.refused).toBeGreaterThan(0);

    // The server ends what waits before the circuit gives up on it, so no connection is left behind.
    await expect.poll(() => db.for('orders').snapshot().calls.failed).toBeGreaterThan(0);
    await postgres.db.query('commit');
    const outcomes = await Promise.all(orders);
    expect(outcomes).toContainEqual(expect.objectContaining({ code: '57014' }));
    expect(await count('orders')).toBe(outcomes.filter((error) => error === undefined).length);
    expect(shop.pool.idleCount).toBe(shop.pool.totalCount);
  });
});

it('a microservice client', async () => {
  const { Orders } = await recipe('A microservice client');
  const remote = await service('microservice');
  const options = { host: '127.0.0.1', port: remote.port };
  const { module, registry, clock } = await application({
    imports: [
      ClientsModule.register([{ name: 'ORDERS', transport: Transport.TCP, options }]),
      ScheduleModule.forRoot(),
    ],
    providers: [Orders],
  });
  await module.init();
  const [orders, circuit] = [module.get(Orders), registry.get('orders')];
  const find = () => firstValueFrom(orders.find('7'));
  orders.announce('before');
  expect(await find()).toEqual({ id: '7' });
  await expect.poll(() => remote.process.received()).toContain('before');

  const late = await remote.hold(find);
  clock.advance(1000);
  expect(await late.outcome).toMatchObject(TIMEOUT);

  const cut = await remote.hold(find);
  await remote.process.kill();
  expect(await cut.outcome).toBeInstanceOf(Error);
  orders.announce('failed');
  await callUntil('open', circuit, clock, find);
  orders.announce('refused');
  expect(await outcomeOf(find())).toMatchObject(OPEN);

  await remote.start();
  await callUntil('closed', circuit, clock, find);
  clock.advance(10_000);
  const events = async () =>
    (await remote.process.received()).filter((line) => !line.startsWith('find')).sort();
  await expect.poll(events).toEqual(['failed', 'refused']);
  expect([orders.outbox, module.get('ORDERS').routingMap.size]).toEqual([[], 0]);
});

describe.each(['redis-server', 'valkey-server'] as const)('a queue consumer on %s', (program) => {
  async function consumer(options, charge) {
    const { consume } = await recipe('A queue consumer');
    const folder = mkdtempSync(join(tmpdir(), 'jobs-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const durable = ['--dir', folder, '--appendonly', 'yes', '--appendfsync', 'always'];
    const redis = await redisServer(durable, requireProgram(program));
    class Payments {
      @CircuitBreaker({ name: 'payments', ...options })
      async charge(cents: number) {
        await charge(cents, app.clock);
      }
    }
    const app = await provide(Payments);
    const circuit = app.registry.get('payments');
    const connection = { host: '127.0.0.1', port: redis.port };
    const queue = new Queue('charges', { connection }).on('error', () => undefined);
    const worker = consume(queue, app.service);
    // Its jobs may be waiting for the application to close.
    onTestFinished(async () => {
      await Promise.all([worker.close(), app.module.close()]);
      await queue.close();
    });
    const opts = { attempts: 4, backoff: 10 };
    return {
      ...app,
      redis,
      queue,
      worker,
      circuit,
      waiting: () => circuit.snapshot().background?.waiting,
      counts: () => queue.getJobCounts('completed', 'failed'),
      add: (amounts) =>
        queue.addBulk(amounts.map((cents) => ({ name: 'charge', data: { cents }, opts }))),
    };
  }
  const upTo = (length) => Array.from({ length }, (_, index) => index + 1);

  it('holds its jobs through an outage and a restart of Redis, and runs each once', async () => {
    const remote = await service('http');
    const { redis, queue, worker, circuit, clock, waiting, counts, add } = await consumer(
      { maxFails: 3, openInterval: 100, maxConcurrent: 1 },
      async (cents) => (await fetch(`${remote.url}/${cents}`)).text(),
    );
    const printed = vi.spyOn(console, 'error');

    await remote.process.kill();
    await add(upTo(20));
    await expect.poll(() => [circuit.state, waiting()]).toEqual(['open', 20]);
    await Promise.all([once(worker, 'error'), redis.kill()]);
    await Promise.all([redis.start(), remote.start()]);

    clock.advance(100);
    await expect.poll(counts).toEqual({ completed: 20, failed: 0 });
    expect([circuit.state, circuit.snapshot().calls.refused]).toEqual(['closed', 0]);
    expect((await remote.process.received()).sort()).toEqual(
      upTo(20)
        .map((cents) => `GET /${cents}`)
        .sort(),
    );
    // Only the three calls that opened the circuit cost an attempt.
    const jobs = await queue.getCompleted();
    expect(jobs.reduce((sum, { attemptsMade }) => sum + attemptsMade, 0)).toBe(23);
    expect(printed).not.toHaveBeenCalled();
  });

  it("goes at a rate limit's pace", async () => {
    let dependency;
    const { circuit, clock, waiting, counts, add } = await consumer(
      { policy: 'adaptive', timeout: '1s' },
      (_, clock) => (dependency ??= trafficOn(clock).throttled(100, TOO_MANY))(),
    );
    await add(upTo(600));
    const succeeded = () => circuit.snapshot().calls.succeeded;
    while (succeeded() < 600) {
      // BullMQ runs in real time, and must keep up with the circuit's.
      const held = Math.min(50, 580 - succeeded());
      await expect.poll(() => waiting() ?? 0, { interval: 1 }).toBeGreaterThanOrEqual(held);
      if (succeeded() > 580 && !waiting()) await counts();
      clock.advance(5);
      await settle();
      if (succeeded() < 560) expect(clock.now()).toBeLessThan(1.2 * 6000);
    }
    await expect.poll(counts).toEqual({ completed: 600, failed: 0 });
    expect(circuit.snapshot().calls.failed).toBeLessThan(30);
  });

  it('puts back the jobs that wait when the application closes, at no cost', async () => {
    const charge = vi.fn();
    const { module, queue, worker, circuit, waiting, add } = await consumer({}, charge);
    circuit.forceOpen();
    await add(upTo(5));
    await expect.poll(waiting).toBe(5);
    await Promise.all([worker.close(), module.close()]);
    const jobs = await queue.getDelayed();
    expect(jobs.map(({ attemptsMade }) => attemptsMade)).toEqual([0, 0, 0, 0, 0]);
    expect(charge).not.toHaveBeenCalled();
  });
});

it('webhooks', async () => {
  const [remote, other] = await Promise.all([service('http'), service('http')]);
  const timers = useVirtualTimers();
  onTestFinished(timers.restore);
  const { deliver, webhooks } = await recipe('Webhooks');
  const circuit = webhooks.for(new URL(remote.url).host);
  const send = (id = 0) => deliver(remote.url, { id });

  await remote.process.become('endless');
  await send();
  await expect.poll(() => remote.process.unfinished()).toBe(0);

  const cut = await remote.hold(send);
  await remote.process.kill();
  expect(await cut.outcome).toBeInstanceOf(Error);
  for (let call = 0; call < 4; call++) await expect(send()).rejects.toThrow('fetch failed');
  expect(await outcomeOf(send())).toMatchObject(OPEN);
  await deliver(other.url, {});

  // It comes back unwell, and says when to try again.
  await remote.start();
  await remote.process.become('failing');
  await timers.pass(circuit.snapshot().retryAfterMs, settle);
  await expect(send(1)).rejects.toThrow('503');
  expect(await outcomeOf(send(1))).toMatchObject({ ...OPEN, retryAfterMs: 30_000 });
  await remote.process.become('healthy');
  await timers.pass(30_000, settle);
  await send(1);
  expect(circuit.state).toBe('closed');
  expect(await remote.process.received()).toEqual(Array(2).fill('POST / {"id":1}'));
});

it('a method that returns a Response', async () => {
  const { Geocoder } = await recipe('A method that returns a `Response`');
  const remote = await service('http');
  vi.stubGlobal('url', remote.url);
  onTestFinished(() => void vi.unstubAllGlobals());
  const { service: geocoder, registry, clock } = await provide<any>(Geocoder);
  const circuit = registry.get('Geocoder.locate');
  const locate = async () => {
    const response = await geocoder.locate('Main St');
    return [response.status, await response.json()];
  };
  expect(await locate()).toEqual([200, ['good']]);

  const late = await remote.hold(locate);
  clock.advance(3000);
  expect(await late.outcome).toMatchObject(TIMEOUT);
  await expect.poll(() => remote.process.unfinished()).toBe(0);

  await remote.process.kill();
  await callUntil('open', circuit, clock, locate);
  expect(await outcomeOf(locate())).toMatchObject(OPEN);

  await remote.start();
  await remote.process.become('failing');
  clock.advance(circuit.snapshot().retryAfterMs);
  expect([await locate(), circuit.state]).toEqual([[503, ['good']], 'open']);
  await remote.process.become('healthy');
  await callUntil('closed', circuit, clock, locate);
  await expect.poll(() => remote.process.unfinished()).toBe(0);
});
