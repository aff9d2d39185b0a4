import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { hasRedis } from '../support/fleet.js';
import { RedisServer } from '../support/redis-server.js';
import { eventually as poll, waitBy } from '../support/waiting.js';
import { startWorker } from '../support/worker.js';

// Seldom, since each reading is a round trip to every process.
const eventually = (read) => poll(read, 10_000, 50);

describe.runIf(hasRedis)('a fleet of separate processes', () => {
  const server = new RedisServer();
  const workers: any[] = [];
  let fleets = 0;

  beforeAll(async () => {
    await server.start();
    const start = String(Date.now());
    for (let index = 0; index < 8; index++) {
      workers.push(startWorker('test/support/instance.js', [start]));
    }
    await Promise.all(workers.map((worker) => worker.stop()));
  });
  afterAll(() => Promise.all([server, ...workers].map((child) => child.kill())));
  beforeEach(() => waitBy(passTogether));

  /** In short steps, so that no instance gets far ahead. The last one only delivers announcements. */
  async function passTogether(milliseconds) {
    for (const step of [...Array(milliseconds / 5).fill(5), 0]) {
      await Promise.all(workers.map((worker) => worker.pass(step)));
    }
  }

  async function fleet(count, options, skews: number[] = []) {
    const settings = { port: server.port, prefix: `fleet-${++fleets}`, options };
    await Promise.all(workers.map((worker) => worker.stop()));
    const members = workers.slice(0, count);
    const each = (method, ...args) => Promise.all(members.map((member) => member[method](...args)));
    await Promise.all(
      members.map((member, index) => member.boot({ ...settings, skew: skews[index] })),
    );
    await eventually(() => each('snapshot')).toMatchObject(
      members.map(() => ({ store: 'connected' })),
    );
    const allBecome = (state) =>
      eventually(() => each('snapshot')).toMatchObject(members.map(() => ({ state })));
    return { members, each, allBecome, settings };
  }

  it('opens on five failures over five instances, and a newcomer adopts that', async () => {
    const { each, allBecome, settings } = await fleet(5, { openInterval: '1m' });
    expect(await each('call')).toEqual(Array(5).fill('failed'));
    await allBecome('open');
    await workers[5].boot(settings);
    expect(await workers[5].call()).toBe('CIRCUIT_OPEN');
    await allBecome('open');
  });

  it.each([1, 3])('sends %d probes in all from eight busy instances', async (halfOpenCalls) => {
    const { members, each, allBecome } = await fleet(8, {
      maxFails: 1,
      openInterval: 1000,
      halfOpenCalls,
      probeLease: '1m',
    });
    await members[0].call();
    await allBecome('open');
    await each('setDependency', 'hanging');
    await each('startTraffic');
    await allBecome('half-open');
    const refused = async () =>
      Math.min(...(await each('snapshot')).map(({ calls }) => calls.refused));
    const before = await refused();
    await eventually(refused).toBeGreaterThan(before + 250);
    expect((await each('reached')).flat()).toHaveLength(1 + halfOpenCalls);
  });

  it('sends one probe for each interval while the dependency fails', async () => {
    const { members, each, allBecome } = await fleet(8, { maxFails: 1, openInterval: 400 });
    await members[0].call();
    await allBecome('open');
    await each('startTraffic');
    const probes = async () =>
      (await each('reached'))
        .flat()
        .map(({ at }) => at)
        .sort((a, b) => a - b);
    await eventually(async () => (await probes()).length).toBeGreaterThan(5);
    const times = await probes();
    expect(Math.min(...times.slice(1).map((at, index) => at - times[index]))).toBeGreaterThan(390);
  });

  it('recovers when only one instance has traffic', async () => {
    const { members, allBecome } = await fleet(8, { maxFails: 1, openInterval: 500 });
    await members[0].call();
    await allBecome('half-open');
    await members[7].setDependency('healthy');
    await members[7].startTraffic();
    await allBecome('closed');
  });

  it('confines one sick instance under quorum 2, until its own probe succeeds', async () => {
    const {
      members: [sick, second, third],
      allBecome,
    } = await fleet(3, { maxFails: 2, openInterval: 300, quorum: 2 });
    await sick.startTraffic();
    await eventually(async () => (await sick.reached()).length).toBeGreaterThan(3);
    await sick.setDependency('healthy');
    await eventually(() => sick.snapshot()).toMatchObject({ state: 'closed' });
    expect(await second.changes()).toMatchObject([{ state: 'closed' }]);
    await second.call();
    await eventually(() => third.changes()).toContainEqual(
      expect.objectContaining({ state: 'open' }),
    );
    await allBecome('closed');
  });

  it('is not disturbed by clocks minutes apart', async () => {
    const options = { maxFails: 3, window: { duration: '20s' }, openInterval: '2s' };
    const { members, each, allBecome } = await fleet(3, options, [-600_000, 0, 420_000]);
    await each('call');
    await allBecome('open');
    for (const { retryAfterMs } of await each('snapshot')) {
      expect(retryAfterMs).toBeLessThanOrEqual(2000);
    }
    await members[0].setDependency('healthy');
    await members[0].startTraffic();
    await allBecome('closed');
  });

  it('recovers when the lease holder is killed with SIGKILL', async () => {
    const {
      members: [holder, ...others],
      allBecome,
    } = await fleet(3, { maxFails: 1, openInterval: 300, probeLease: 1000 });
    await holder.call();
    await holder.setDependency('hanging');
    await allBecome('half-open');
    await holder.startTraffic();
    await eventually(async () => (await holder.reached()).length).toBeGreaterThan(1);
    await holder.kill();
    workers.shift();
    await others[0].setDependency('healthy');
    await others[0].startTraffic();
    await eventually(() => others[1].snapshot()).toMatchObject({ state: 'closed' });
  });
});
