import { describe, expect, it, onTestFinished } from 'vitest';
import {
  clientOf,
  during,
  elapse,
  eventually,
  fleetOf,
  hasRedis,
  inVirtualTime,
  join,
  quiet,
  scriptRuns,
} from '../support/fleet.js';
import { liveHeap } from '../support/heap.js';
import { freePort } from '../support/network.js';
import { RedisServer } from '../support/redis-server.js';
import { settle } from '../support/time.js';

const quick = { store: { timeout: 300, pollInterval: 400 } };
const RECORDS = 'circuit-breaker:v1:{pay}:records';
const storeOf = ({ circuit }) => circuit.snapshot().store;

/** True if the promise settles with no turn of the event loop, and so with no I/O. */
const needsNoIo = (promise) => Promise.race([promise.then(() => true), settle().then(() => false)]);

inVirtualTime();

describe.runIf(hasRedis).each([
  ['frozen', (server) => server.freeze(), (server) => server.thaw()],
  ['killed and restarted empty', (server) => server.kill(), (server) => server.start()],
])('with Redis %s', (_, breakIt, mendIt) => {
  it('circuits run locally, say so once, and converge afterwards', async () => {
    const {
      server,
      instances: [a, b],
      states,
    } = await fleetOf(2, {}, { ...quick, names: ['pay', 'other'] });
    await breakIt(server);
    expect(await needsNoIo(a.succeed(100))).toBe(true);
    expect(await needsNoIo(a.fail(5))).toBe(true);
    await eventually(() => [storeOf(a), storeOf(b)]).toEqual(['unreachable', 'unreachable']);
    expect(states()).toEqual(['open', 'closed']);
    await mendIt(server);
    await eventually(states).toEqual(['open', 'open']);
    await eventually(() => a.lines.filter((line) => line.includes('Redis'))).toEqual([
      expect.stringMatching(
        /^warn: Redis is unreachable \(.+\); circuits run locally until it is back$/,
      ),
      'log: Redis is back; circuits are shared again',
    ]);
  });

  it('an open fleet recovers by local probes', async () => {
    const {
      server,
      instances: [a],
      states,
    } = await fleetOf(2, { maxFails: 1, openInterval: 500 }, quick);
    await a.fail();
    await eventually(states).toEqual(['open', 'open']);
    await breakIt(server);
    await eventually(() => a.succeed()).toBe('ok');
    expect(a.circuit.state).toBe('closed');
  });

  it('what is open or forced is there for a newcomer afterwards', async () => {
    const {
      server,
      instances: [a],
      admin,
    } = await fleetOf(1, { maxFails: 1 }, quick);
    await a.fail();
    a.key('vip').circuit.forceClosed();
    await quiet(admin);
    await breakIt(server);
    await eventually(() => storeOf(a)).toBe('unreachable');
    a.key('blocked').circuit.forceOpen();
    await mendIt(server);
    const { circuit, key } = await join(server);
    await eventually(() => [
      circuit.state,
      key('vip').circuit.snapshot().forced,
      key('blocked').circuit.state,
    ]).toEqual(['open', true, 'open']);
  });

  it('nothing queues or grows, and the application closes', async () => {
    const {
      server,
      instances: [a],
    } = await fleetOf(1, { maxKeys: 100 }, quick);
    await breakIt(server);
    const heapAfter = async (from, to) => {
      for (let key = from; key < to; key++) {
        await a.key(key).fail(2);
        if (key % 500 === 0) await elapse(10);
      }
      return liveHeap();
    };
    const warm = await heapAfter(0, 5000);
    expect((await heapAfter(5000, 35_000)) - warm).toBeLessThan(2_000_000);
    const { commandQueue, offlineQueue } = a.client as any;
    expect(commandQueue.length + offlineQueue.length).toBeLessThanOrEqual(1);
    await during(a.module.close());
    expect(
      ['ready', 'close', 'end'].map(
        (event) => a.client.listeners(event).filter(({ name }) => name.startsWith('bound')).length,
      ),
    ).toEqual([0, 0, 0]);
  });
});

describe.runIf(hasRedis)('the fleet goes on', () => {
  it('when Redis is absent at start-up, and adopts nothing stale', async () => {
    const server = Object.assign(new RedisServer(), { port: await freePort() });
    onTestFinished(() => server.kill());
    const [a, b] = [await join(server), await join(server)];
    await a.fail(3);
    await eventually(() => storeOf(a)).toBe('unreachable');
    await server.start();
    await b.fail(2);
    await eventually(() => [a.circuit.state, b.circuit.state]).toEqual(['open', 'open']);
  });

  it('when a command in flight is never resent', async () => {
    const {
      server,
      instances: [a],
      states,
    } = await fleetOf(2, {}, { ...quick, client: { autoResendUnfulfilledCommands: false } });
    server.freeze();
    a.circuit.forceOpen();
    await eventually(() => storeOf(a)).toBe('unreachable');
    await server.kill();
    await server.start();
    await eventually(states).toEqual(['open', 'open']);
  });

  it('when an action that waited out an outage meets a newer one', async () => {
    const {
      instances: [a, b],
      states,
      admin,
    } = await fleetOf(2, {}, quick);
    a.client.disconnect();
    await eventually(() => storeOf(a)).toBe('unreachable');
    a.circuit.forceOpen();
    await elapse(1200);
    b.circuit.forceClosed();
    await eventually(() => admin.hget(RECORDS, 'state:circuit')).toContain('forced closed');
    await a.client.connect();
    await eventually(states).toEqual(['closed', 'closed']);
  });

  it.each([
    ['SCRIPT', 'FLUSH'],
    ['CLIENT', 'KILL', 'TYPE', 'PUBSUB'],
  ])('after %s %s, with no poll to help', async (command, ...args) => {
    const {
      admin,
      instances: [a],
      states,
    } = await fleetOf(2, { maxFails: 1 }, { store: { pollInterval: '1h' } });
    await admin.call(command, ...args);
    await a.fail();
    await eventually(states).toEqual(['open', 'open']);
    expect(a.lines.join()).not.toContain('unreachable');
  });

  it('by polls alone where pub/sub is forbidden, over more keys than one page', async () => {
    const {
      admin,
      instances: [a, b],
    } = await fleetOf(2, { maxFails: 1 }, quick);
    await admin.call('ACL', 'SETUSER', 'default', 'resetchannels');
    for (let key = 0; key < 700; key++) await a.key(key).fail();
    await eventually(() => b.circuit.snapshot().keys?.open).toBe(700);
  });

  it('after FLUSHALL', async () => {
    const {
      admin,
      instances: [a],
      server,
    } = await fleetOf(2, {}, quick);
    a.circuit.forceOpen();
    await eventually(() => admin.exists(RECORDS)).toBe(1);
    await admin.flushall();
    const { circuit } = await join(server);
    await eventually(() => circuit.snapshot()).toMatchObject({ state: 'open', forced: true });
  });

  it('locally while Redis refuses writes, without hammering it', async () => {
    const {
      admin,
      instances: [a],
      states,
    } = await fleetOf(2, { maxFails: 1, openInterval: 200 });
    await a.fail();
    await eventually(states).toEqual(['half-open', 'half-open']);
    await admin.config('SET', 'min-replicas-to-write', '1');
    const before = await scriptRuns(admin);
    await eventually(() => a.succeed()).toBe('ok');
    await eventually(() => storeOf(a)).toBe('unreachable');
    await quiet(admin);
    expect((await scriptRuns(admin)) - before).toBeLessThan(20);
    await admin.config('SET', 'min-replicas-to-write', '0');
    await eventually(states).toEqual(['closed', 'closed']);
  });

  it.each([
    [
      'text for JSON',
      (admin) => admin.hset(RECORDS, 'state:circuit', '{not json', 'born', 'x', 'revision', 'nan'),
    ],
    [
      'JSON of another shape',
      (admin) => admin.hset(RECORDS, 'state:circuit', '{"state":"open","generation":"1"}'),
    ],
    [
      'a broken pool',
      (admin) => admin.hset(RECORDS, 'pool:circuit', '{"max-fails/0/0":{"calls":1}}'),
    ],
    ['a key of another type', (admin) => admin.set(RECORDS, 'text')],
  ])('past a corrupt record (%s), which is logged once', async (_, corrupt) => {
    const { admin, server } = await fleetOf(0);
    await corrupt(admin);
    const [a, b] = [await join(server, {}, quick), await join(server, {}, quick)];
    expect(await a.succeed()).toBe('ok');
    await a.fail(5);
    await eventually(() => b.circuit.state).toBe('open');
    expect(a.lines.filter((line) => line.includes('Redis'))).toEqual([
      'warn: Circuit "pay": ignoring an unreadable record in Redis',
    ]);
  });

  it("past others' messages on its channel", async () => {
    const {
      server,
      instances: [a],
      states,
    } = await fleetOf(2, { maxFails: 1 });
    const record = { id: 'circuit', state: 'open', reason: '', probers: {} };
    for (const message of ['text', 'null', JSON.stringify({ circuit: 'pay', record })]) {
      expect(await clientOf(server).publish('circuit-breaker:v1:announcements:0', message)).toBe(2);
    }
    expect(await a.succeed()).toBe('ok');
    await a.fail();
    await eventually(states).toEqual(['open', 'open']);
  });
});
