import { CircuitBreakerModule, CircuitConfigError } from 'nestjs-circuit-breaker';
import { RedisCircuitStore } from 'nestjs-circuit-breaker/redis';
import { describe, expect, it } from 'vitest';
import { collect, drive } from '../support/circuit.js';
import {
  clientOf,
  elapse,
  eventually,
  fleetOf,
  hasRedis,
  inVirtualTime,
  join,
  quiet,
  redisServer,
} from '../support/fleet.js';
import { application } from '../support/nest.js';
import { cluster } from '../support/topologies.js';
import format1 from './format-1.json' with { type: 'json' };

const AWKWARD = [
  'a',
  'a:b',
  'a%3Ab',
  '{a}',
  '}{',
  '{}',
  'a b',
  'a:observing',
  'é',
  'e\u0301',
  '日本',
  '\ud800',
  '\ufffd',
  'circuit',
];

inVirtualTime();

it('the store refuses what is no ioredis client, without showing it', () => {
  const create = () => new RedisCircuitStore('redis://user:secret@host' as any);
  expect(create).toThrow(CircuitConfigError);
  expect(create).not.toThrow('secret');
});

describe.runIf(hasRedis)('forcing and reset', () => {
  it('are fleet-wide, and outlive every instance', async () => {
    const {
      server,
      instances: [a, b],
    } = await fleetOf(2, { maxFails: 1 });
    a.circuit.forceClosed();
    await eventually(() => b.circuit.snapshot()).toMatchObject({ state: 'closed', forced: true });
    b.circuit.forceOpen();
    await b.module.close();
    await a.module.close();
    const [c, d] = [await join(server), await join(server)];
    await eventually(() => c.circuit.snapshot()).toMatchObject({ state: 'open', forced: true });
    expect(c.key('any').circuit.state).toBe('open');
    d.circuit.reset();
    await eventually(() => c.key('any').circuit.snapshot()).toMatchObject({
      state: 'closed',
      forced: false,
    });
    expect(await a.client.ping()).toBe('PONG');
  });

  it('end in the last action, however quickly they follow', async () => {
    const {
      instances: [a, b],
      admin,
      states,
    } = await fleetOf(2);
    for (const action of ['forceOpen', 'reset', 'forceClosed', 'forceOpen', 'reset']) {
      a.circuit[action]();
      await new Promise(setImmediate);
    }
    await quiet(admin);
    expect([a.circuit.snapshot().forced, b.circuit.snapshot().forced]).toEqual([false, false]);
    a.circuit.forceOpen();
    b.circuit.forceClosed();
    await quiet(admin);
    expect(new Set(states()).size).toBe(1);
  });

  it("clear the fleet's counts and keys, and keep failures made right afterwards", async () => {
    const {
      instances: [a, b],
      admin,
      states,
      server,
    } = await fleetOf(2, { maxFails: 3 });
    await a.fail(2);
    await a.key('eu').fail(3);
    b.key('us').circuit.forceOpen();
    await eventually(() => [b.key('eu').circuit.state, a.key('us').circuit.state]).toEqual([
      'open',
      'open',
    ]);
    b.circuit.reset();
    await b.fail(2);
    await quiet(admin);
    expect(a.circuit.snapshot()).toMatchObject({ state: 'closed', fails: 0, keys: { open: 0 } });
    expect((await join(server)).key('us').circuit.state).toBe('closed');
    await a.fail();
    await eventually(states).toEqual(['open', 'open']);
  });
});

describe.runIf(hasRedis)('probes', () => {
  it('add up over the fleet, and every instance then ramps up', async () => {
    const {
      instances: [a, b, c],
      states,
    } = await fleetOf(3, { maxFails: 1, openInterval: 200, halfOpenCalls: 2, rampUp: '1h' });
    await a.fail();
    await eventually(states).toEqual(['half-open', 'half-open', 'half-open']);
    await eventually(() => a.succeed()).toBe('ok');
    expect(states()).toEqual(['half-open', 'half-open', 'half-open']);
    await eventually(() => b.succeed()).toBe('ok');
    await eventually(states).toEqual(['closed', 'closed', 'closed']);
    expect(c.circuit.snapshot().rampUpPercent).toBe(10);
  });

  it('that fail grow one backoff for the fleet', async () => {
    const {
      instances: [a, b],
      states,
    } = await fleetOf(2, { maxFails: 1, openInterval: 400, backoff: { factor: 4, max: '1h' } });
    await a.fail();
    await eventually(async () => (await a.fail()).message).toBe('boom');
    await eventually(() => b.circuit.snapshot().retryAfterMs > 400).toBe(true);
    await eventually(async () => (await b.fail()).message).toBe('boom');
    await eventually(() => a.circuit.snapshot().retryAfterMs > 1600).toBe(true);
    expect(states()).toEqual(['open', 'open']);
  });

  it('are not starved by rare calls that go round the instances', async () => {
    const { instances, states } = await fleetOf(3, { maxFails: 1, openInterval: 100 });
    await instances[0].fail();
    await eventually(states).toEqual(['half-open', 'half-open', 'half-open']);
    const answers: unknown[] = [];
    for (let turn = 0; turn < 4; turn++) {
      answers.push(await instances[turn % 3].succeed());
      await elapse(700);
    }
    expect(answers).toContain('ok');
  });

  it('that succeed do not undo an opening that follows at once', async () => {
    const {
      instances: [a],
      states,
      admin,
    } = await fleetOf(2, { maxFails: 1, openInterval: 600 });
    await a.fail();
    a.circuit.configure({ openInterval: '1m' });
    const seen = collect(a.circuit.state$);
    await eventually(async () => (await a.succeed()) === 'ok' && (await a.fail())).toBeTruthy();
    await quiet(admin);
    expect(states()).toEqual(['open', 'open']);
    expect(seen.values).toEqual(['open', 'half-open', 'closed', 'open']);
  });
});

describe.runIf(hasRedis)('what stays apart', () => {
  it.each([
    ['shared: false', { shared: false }, {}],
    ['observeOnly', { observeOnly: true }, {}],
    ['another prefix', {}, { store: { prefix: 'other' } }],
    ['another keyPrefix', {}, { client: { keyPrefix: 'app:' } }],
    ['another database', {}, { client: { db: 1 } }],
  ])('%s', async (_, options, extras) => {
    const { server, admin, states } = await fleetOf(1, { maxFails: 1 });
    const [one, twin] = [
      await join(server, { maxFails: 1, ...options }, extras),
      await join(server, options, extras),
    ];
    await one.fail();
    await quiet(admin);
    expect([...states(), twin.circuit.state]).toEqual([
      'closed',
      'shared' in options ? 'closed' : 'open',
    ]);
  });

  it.each([false, true])(
    'a circuit whose async options come late follows their shared: %s',
    async (shared) => {
      const {
        server,
        admin,
        instances: [a],
      } = await fleetOf(1);
      a.circuit.forceOpen();
      await quiet(admin);
      const late = CircuitBreakerModule.forFeatureAsync({
        name: 'pay',
        useFactory: () => quiet(admin).then(() => ({ shared })),
      });
      const { registry } = await application(
        { imports: [late] },
        { store: new RedisCircuitStore(clientOf(server)) },
      );
      await quiet(admin);
      await eventually(() => registry.get('pay').state).toBe(shared ? 'open' : 'closed');
    },
  );

  it('configure() takes a circuit out of the fleet, and back in', async () => {
    const {
      instances: [a, b],
      admin,
    } = await fleetOf(2);
    b.circuit.configure({ shared: false });
    a.circuit.forceOpen();
    await quiet(admin);
    expect(b.circuit.snapshot()).not.toHaveProperty('store');
    expect(b.circuit.state).toBe('closed');
    b.circuit.configure({ shared: true });
    await eventually(() => b.circuit.state).toBe('open');
  });
});

describe.runIf(hasRedis)('clients', () => {
  it.each([
    { lazyConnect: true },
    { enableOfflineQueue: false },
    { protocol: 2 },
    { enableAutoPipelining: true, keyPrefix: 'app:' },
  ])('work with %o', async (client) => {
    const server = await redisServer();
    const [a, b] = [
      await join(server, { maxFails: 1 }, { client }),
      await join(server, {}, { client }),
    ];
    await a.fail(1, new Error('half a pair \ud800, a nul \0'));
    await eventually(() => b.circuit.state, 3000).toBe('open');
  });

  it('on a three-node cluster keep awkward names and keys apart', async () => {
    const { nodes, admins } = await cluster(3);
    const [a, b] = [
      await join(nodes, { maxFails: 1 }, { names: AWKWARD }),
      await join(nodes, {}, { names: AWKWARD }),
    ];
    const opened = () => [
      AWKWARD.filter((name) => b.registry.get(name).state === 'open'),
      AWKWARD.filter((key) => b.key(key).circuit.state === 'open'),
    ];
    for (const [index, text] of AWKWARD.entries()) {
      await drive(a.registry.get(text)).fail();
      await a.key(text).fail();
      await eventually(opened, 3000).toEqual([
        AWKWARD.slice(0, index + 1),
        AWKWARD.slice(0, index + 1),
      ]);
    }
    for (const admin of admins) expect(await admin.dbsize()).toBeGreaterThan(0);
  });
});

describe.runIf(hasRedis)('records of format 1', () => {
  it('are read whole', async () => {
    const server = await redisServer();
    const admin = clientOf(server);
    // The fixture's times are moved to the present; all else is as it was written.
    const shift = Date.now() - format1.writtenAt;
    const moved = (text) => text.replace(/\b\d{13}\b/g, (time) => Number(time) + shift);
    for (const [key, fields] of Object.entries(format1.hashes)) {
      for (const [name, value] of Object.entries(fields)) await admin.hset(key, name, moved(value));
    }
    for (const [key, members] of Object.entries(format1.sortedSets)) {
      for (const [member, score] of Object.entries(members)) {
        await admin.zadd(key, moved(score), member);
      }
    }
    const { registry, key, lines, fail, circuit } = await join(
      server,
      { maxFails: 3 },
      { names: ['pay', 'open é', 'forced'] },
    );
    await eventually(() => registry.get('forced').snapshot()).toMatchObject({
      state: 'open',
      forced: true,
    });
    await eventually(() => registry.get('open é').snapshot().retryAfterMs > 3_500_000).toBe(true);
    await eventually(() => [
      key('host:1').circuit.state,
      key('vip').circuit.snapshot().forced,
    ]).toEqual(['open', true]);
    expect(lines.join()).toContain('3 failures across the fleet, last: boom');
    expect(circuit.state).toBe('closed');
    await fail();
    await eventually(() => circuit.state).toBe('open');
    expect(lines.join()).not.toContain('unreadable');
  });
});
