import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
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
import { cluster } from '../support/topologies.js';

const store = { pollInterval: 100 };
const storeOf = ({ circuit }) => circuit.snapshot().store;
const warnings = ({ lines }) => lines.filter((line) => /Redis|store/.test(line));
const DOCUMENTED = /^ACL SETUSER circuits on >secret (.*)$/m.exec(
  readFileSync('docs/redis.md', 'utf8'),
)![1];

async function asUser(...rules: string[]) {
  const server = await redisServer();
  const admin = clientOf(server);
  await admin.call(
    'ACL',
    'SETUSER',
    'circuits',
    'on',
    '>secret',
    ...DOCUMENTED.split(' '),
    ...rules,
  );
  const extras = {
    store: { ...store, prefix: 'shop' },
    client: { username: 'circuits', password: 'secret' },
  };
  return { admin, joinOne: () => join(server, { maxFails: 1, openInterval: 100 }, extras) };
}

inVirtualTime();

describe.runIf(hasRedis)('a Redis user', () => {
  it.each([
    ['the documented rules', [], []],
    [
      'no channel',
      ['resetchannels'],
      [/^warn: Redis denies pub\/sub.* "shop:v1:announcements:0"$/],
    ],
    ['no SUBSCRIBE', ['-subscribe'], [/^warn: Redis denies pub\/sub/]],
    [
      'the commands of 0.1.0',
      ['-exists', '-hgetall', '-hkeys'],
      [/may not run HKEYS/, /refuses the index .*(exists|hgetall)/],
    ],
    [
      "only the circuits' own keys",
      ['resetkeys', '~shop:v1:{*'],
      [/refuses the index "shop:v1:index"/],
    ],
  ])('with %s shares everything, and is told what it lacks', async (_, rules, expected) => {
    const { admin, joinOne } = await asUser(...rules);
    const [a, b] = [await joinOne(), await joinOne()];
    await a.fail();
    await eventually(() => b.circuit.state).toBe('half-open');
    await eventually(() => b.succeed()).toBe('ok');
    a.key('vip').circuit.forceOpen();
    await eventually(() => b.key('vip').circuit.state).toBe('open');
    await admin.del('shop:v1:{pay}:expiry');
    b.circuit.reset();
    await eventually(() => a.key('vip').circuit.state).toBe('closed');
    await elapse(400);
    expect(warnings(a)).toEqual(expected.map((pattern) => expect.stringMatching(pattern)));
  });

  it('whose action is refused stays unreachable until that goes through', async () => {
    const { admin, joinOne } = await asUser('-unlink');
    const a = await joinOne();
    a.circuit.forceOpen();
    await elapse(700);
    await admin.call('ACL', 'SETUSER', 'circuits', '+unlink');
    await eventually(() => storeOf(a)).toBe('connected');
    expect(
      warnings(a).map((line) =>
        /may not run|unreachable.*UNLINK|is back;/.exec(line)?.[0].slice(0, 11),
      ),
    ).toEqual(['may not run', 'unreachable', 'is back;']);
  });

  it.each(['TIME', 'ZADD', 'HGET', 'EVALSHA'])(
    'without %s is told so by name, once',
    async (command) => {
      const a = await (await asUser(`-${command}`)).joinOne();
      await a.fail();
      await elapse(500);
      expect(warnings(a)).toEqual([
        expect.stringMatching(new RegExp(`unreachable.*${command}`, 'i')),
      ]);
    },
  );
});

describe.runIf(hasRedis).each([
  ['full', ['CONFIG', 'SET', 'maxmemory', '1'], ['CONFIG', 'SET', 'maxmemory', '0'], 'OOM'],
  ['read-only', ['REPLICAOF', '127.0.0.1', '0'], ['REPLICAOF', 'NO', 'ONE'], 'READONLY'],
])('a Redis that is %s', (_, [command, ...breakIt], [, ...mendIt], cause) => {
  it('stays unreachable until it takes a write, which needs no call', async () => {
    const {
      server,
      admin,
      instances: [a],
    } = await fleetOf(1, { maxFails: 99 }, { store });
    a.key('vip').circuit.forceOpen();
    await eventually(() => admin.dbsize()).toBeGreaterThan(0);
    await admin.call(command, ...breakIt);
    for (let round = 0; round < 4; round++) await a.fail().then(() => elapse(150));
    const newcomer = await join(server, {}, { store });
    expect([storeOf(a), storeOf(newcomer), newcomer.key('vip').circuit.state]).toEqual([
      'unreachable',
      'unreachable',
      'open',
    ]);
    await admin.call(command, ...mendIt);
    await eventually(() => [storeOf(a), storeOf(newcomer)]).toEqual(['connected', 'connected']);
    expect(warnings(a)).toEqual([
      expect.stringContaining(cause),
      expect.stringContaining('is back'),
    ]);
  });
});

it.runIf(hasRedis)('a store with no prefix warns at start-up', async () => {
  const server = await redisServer();
  const [bare, named] = [
    await join(server, {}, { store: { prefix: undefined } }),
    await join(server),
  ];
  expect([bare.lines, named.lines]).toEqual([
    [expect.stringMatching(/^warn: .* has no prefix/)],
    [],
  ]);
  named.circuit.forceOpen();
  await eventually(() => bare.circuit.state).toBe('open');
});

describe.runIf(hasRedis)('idle polls', () => {
  const names = ['pay', ...Array.from({ length: 199 }, (_, index) => `circuit-${index}`)];

  /** Redis's commands for each poll, those inside scripts included. */
  async function commandsPerPoll(admin, instance) {
    for (const circuit of instance.registry.all()) circuit.forceClosed();
    await elapse(1500);
    await admin.config('RESETSTAT');
    await elapse(1500);
    // The others are the test's own.
    const counts = (await admin.info('commandstats')).matchAll(/_(?!ping|config)\S+:calls=(\d+)/g);
    const total = [...counts].reduce((sum, [, calls]) => sum + Number(calls), 0);
    expect(total).toBeGreaterThan(0);
    return total / (1500 / (0.8 * store.pollInterval));
  }

  it('cost a few commands on one server, however many circuits there are', async () => {
    const {
      admin,
      instances: [a],
    } = await fleetOf(1, {}, { store, names });
    expect(await commandsPerPoll(admin, a)).toBeLessThan(6);
  });

  it.each([
    ['shop', 205],
    ['{shop}', 6],
  ])('on a cluster with the prefix %s cost under %d', async (prefix, most) => {
    const { nodes, admins } = await cluster(1);
    const a = await join(nodes, {}, { store: { ...store, prefix }, names });
    expect(await commandsPerPoll(admins[0], a)).toBeLessThan(most);
  });

  it('find a change whose announcement was lost, among many circuits', async () => {
    const {
      server,
      admin,
      instances: [a],
    } = await fleetOf(1, {}, { store, names });
    await admin.call('ACL', 'SETUSER', 'mute', 'on', 'nopass', '+@all', '~*', 'resetchannels');
    const mute = await join(server, {}, { names, client: { username: 'mute', password: 'any' } });
    mute.registry.get('circuit-150').forceOpen();
    await eventually(() => a.registry.get('circuit-150').state, 3000).toBe('open');
  });

  it('notice an eviction among many circuits', async () => {
    const {
      admin,
      instances: [a],
    } = await fleetOf(1, {}, { store, names });
    const records = 'circuit-breaker:v1:{circuit-150}:records';
    a.registry.get('circuit-150').forceOpen();
    await quiet(admin);
    await admin.del(records);
    await eventually(() => admin.exists(records), 3000).toBe(1);
  });
});
