import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join as joinPath } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import {
  clientOf,
  during,
  elapse,
  eventually,
  fleetOf,
  hasRedis,
  type Instance,
  inVirtualTime,
  join,
  quiet,
  redisServer,
} from '../support/fleet.js';
import { cluster, faultyLink, sentinels } from '../support/topologies.js';

const store = { pollInterval: 300 };
const KEYS = ['records', 'changes', 'expiry'].map((part) => `circuit-breaker:v1:{pay}:${part}`);
const names = ['pay', 'forced', 'reset'];

const held = (circuit) => {
  const { state, forced } = circuit.snapshot();
  return forced ? `forced ${state}` : state;
};
const showing = ({ registry, key }: Instance) =>
  [registry.get('forced'), registry.get('reset'), key('forced').circuit, key('reset').circuit].map(
    held,
  );

/** Acts before and after `fork`, and expects everyone to stand by the later actions after `goBack`. */
async function survives(joinOne: () => Promise<Instance>, fork, goBack) {
  const [a, b] = [await joinOne(), await joinOne()];
  const everyone = async (...expected) => {
    for (const instance of [a, b]) {
      await eventually(() => showing(instance)).toEqual(expected);
    }
  };
  a.registry.get('reset').forceOpen();
  a.key('reset').circuit.forceOpen();
  await everyone('closed', 'forced open', 'closed', 'forced open');
  await fork();
  b.registry.get('forced').forceOpen();
  b.registry.get('reset').reset();
  b.key('forced').circuit.forceOpen();
  b.key('reset').circuit.reset();
  const last = ['forced open', 'closed', 'forced open', 'closed'];
  await everyone(...last);
  const changes = a.lines.filter((line) => /opened|closed:/.test(line)).length;
  await goBack();
  await eventually(() => [...a.lines, ...b.lines].join()).toMatch(
    /key "forced": Redis went back and lost a force-open/,
  );
  const newcomer = await joinOne();
  await eventually(() => showing(newcomer)).toEqual(last);
  await everyone(...last);
  expect(a.lines.filter((line) => /opened|closed:/.test(line))).toHaveLength(changes);
}

// On real time, which a failover takes.
describe.runIf(hasRedis)('actions outlast', () => {
  it('a restart from an older RDB file', async () => {
    const folder = mkdtempSync(joinPath(tmpdir(), 'rdb-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const server = await redisServer(['--dir', folder]);
    await survives(
      () => join(server, {}, { store, names }),
      () => clientOf(server).save(),
      () => server.kill().then(() => server.start()),
    );
  });

  it('a SENTINEL FAILOVER, during which the old master still takes writes', async () => {
    const { admin, replica, sentinel, options } = await sentinels();
    await survives(
      () => join({ port: 0 }, {}, { store, names, client: options }),
      async () => {
        await clientOf(replica).ping();
        await eventually(() => clientOf(replica).exists(KEYS[0])).toBe(1);
        await admin.call('SENTINEL', 'FAILOVER', 'main');
        const promoted = clientOf(replica);
        await eventually(() => promoted.info('replication')).toContain('role:master');
        // Or it might demote the old master before the actions reach it.
        sentinel.freeze();
      },
      () => sentinel.thaw(),
    );
  });

  it("a stale replica's promotion in a cluster", async () => {
    const {
      nodes,
      admins: [master, replica],
    } = await cluster(1, 1);
    await survives(
      () => join(nodes, {}, { store, names }),
      async () => {
        await master.wait(1, 0);
        await replica.config('SET', 'masterauth', 'wrong', 'masteruser', 'nobody');
        await replica.client('KILL', 'TYPE', 'MASTER');
      },
      () => replica.cluster('FAILOVER', 'TAKEOVER'),
    );
  });
});

describe.runIf(hasRedis)('actions also outlast', () => {
  inVirtualTime();

  it('a rollback that a later write hides', async () => {
    const {
      server,
      admin,
      instances: [a],
    } = await fleetOf(1, {}, { store: { pollInterval: 2000 } });
    await a.fail();
    await quiet(admin);
    const dumps = await Promise.all(KEYS.map((key) => admin.dumpBuffer(key)));
    a.key('vip').circuit.forceOpen();
    await quiet(admin);
    for (const [index, key] of KEYS.entries()) await admin.restore(key, 0, dumps[index], 'REPLACE');
    const newcomer = await join(server, { maxFails: 1 });
    await newcomer.key('other').fail();
    await eventually(() => held(newcomer.key('vip').circuit)).toBe('forced open');
  });

  it.each([[[1]], [[2]], [[1, 2]], [[0]], [[0, 1]], [[0, 2]]])(
    'the eviction of keys %j',
    async (evicted) => {
      const {
        server,
        admin,
        instances: [a],
      } = await fleetOf(1, {}, { store });
      a.key('vip').circuit.forceOpen();
      await quiet(admin);
      // With its records gone, only a running instance can bring an action back.
      if (!evicted.includes(0)) await a.module.close();
      await admin.del(evicted.map((index) => KEYS[index]));
      const newcomer = await join(server);
      await eventually(() => held(newcomer.key('vip').circuit)).toBe('forced open');
      await newcomer.key('other').fail();
      await quiet(admin);
      expect(await Promise.all(KEYS.map((key) => admin.ttl(key)))).toEqual([-1, -1, -1]);
    },
  );
});

describe.runIf(hasRedis)('the action made last wins', () => {
  inVirtualTime();

  it.each([undefined, 'vip'])('over a reset that arrives after it (key: %s)', async (key) => {
    const {
      server,
      admin,
      instances: [b],
    } = await fleetOf(1, {}, { store });
    const link = await faultyLink(server);
    const a = await join(link, {}, { store });
    const target = (instance) => (key ? instance.key(key).circuit : instance.circuit);
    b.key('earlier').circuit.forceClosed();
    await eventually(() => held(a.key('earlier').circuit)).toBe('forced closed');
    link.isHolding = true;
    a.circuit.reset();
    await elapse(100);
    target(b).forceOpen();
    await eventually(() => admin.hvals(KEYS[0]).then(String)).toContain('forced open');
    link.release();
    const newcomer = await join(server);
    for (const instance of [a, b, newcomer]) {
      await eventually(() => [target(instance), instance.key('earlier').circuit].map(held)).toEqual(
        ['forced open', key ? 'closed' : 'forced open'],
      );
    }
  });
});

describe.runIf(hasRedis)('at shutdown', () => {
  inVirtualTime();

  it.each([{}, { enableAutoPipelining: true }])(
    'an action has left before the client quits, even with the script not loaded (%o)',
    async (client) => {
      const {
        server,
        admin,
        instances: [a],
      } = await fleetOf(1, {}, { client });
      await admin.script('FLUSH');
      for (const key of ['eu', 'us']) a.key(key).circuit.forceOpen();
      await a.client.quit();
      const { key } = await join(server);
      expect([key('eu').circuit, key('us').circuit].map(held)).toEqual([
        'forced open',
        'forced open',
      ]);
    },
  );

  it('an action made after the client has quit is sent on a connection of our own', async () => {
    const {
      server,
      admin,
      instances: [a],
    } = await fleetOf(1);
    await a.client.quit();
    for (let key = 0; key < 300; key++) a.key(key).circuit.forceOpen();
    await a.module.close();
    await eventually(async () =>
      String(await admin.client('LIST'))
        .trim()
        .split('\n'),
    ).toHaveLength(1);
    expect(a.lines.join()).not.toContain('unsent');
    expect((await join(server)).circuit.snapshot().keys?.open).toBe(300);
  });

  it('an action that cannot be sent is named in a warning', async () => {
    const {
      server,
      instances: [a],
    } = await fleetOf(1, {}, { store: { timeout: 200 } });
    await server.kill();
    a.key('vip').circuit.forceOpen();
    await during(a.module.close());
    expect(a.lines.at(-1)).toMatch(
      /^warn: Closing with actions unsent .*: force-open of Circuit "pay" key "vip"$/,
    );
  });
});
