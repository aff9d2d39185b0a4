import { Redis } from 'ioredis';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { collect, drive } from '../support/circuit.js';
import { hasRedis } from '../support/fleet.js';
import { RedisServer } from '../support/redis-server.js';
import { Instance } from './simulation/instance.js';
import { Network } from './simulation/network.js';
import { Timeline } from './simulation/timeline.js';

function fiveInARow() {
  let run = 0;
  return { record: (failed) => (run = failed ? run + 1 : 0) >= 5, reset: () => (run = 0) };
}

const POLICIES = {
  MaxFails: {},
  MaxConsecutiveFails: { policy: 'max-consecutive-fails' },
  FailureRate: { policy: 'failure-rate' },
  Adaptive: { policy: 'adaptive' },
  'a custom policy': { policy: fiveInARow },
};
/** Its own policy is slow to open an instance that has many successes. */
const SLOW_TO_OPEN = { policy: 'failure-rate', window: { duration: '1m' } };

describe.runIf(hasRedis)('with no quorum set', () => {
  const server = new RedisServer();
  let redis: Redis;
  beforeAll(async () => void (redis = new Redis((await server.start()).port, '127.0.0.1')));
  afterAll(() => (redis.disconnect(), server.kill()));

  async function fleet(options = {}, key?: string) {
    await redis.flushall();
    const timeline = new Timeline(Number(process.env.SEED ?? 1));
    const network = new Network(timeline, redis);
    let count = 0;

    /** An instance with `rate` calls a second, at random times. */
    function join(rate = 0, own = {}) {
      const instance = new Instance(`i${count++}`, network, { ...options, ...own });
      const circuit = instance.at(key);
      const member = {
        ...drive(circuit),
        instance,
        rate,
        latency: 30,
        isCutOff: false,
        states: collect(circuit.state$).values,
        calls: () => circuit.snapshot().calls,
        log: () => instance.lines.join('\n'),
      };
      const work = () =>
        new Promise((resolve, reject) => {
          if (member.isCutOff) timeline.after(5, () => reject(new Error('no route')));
          else timeline.after(member.latency, () => resolve('ok'));
        });
      const next = () =>
        timeline.after((-1000 * Math.log(1 - timeline.random())) / member.rate, () => {
          if (!instance.isAlive || member.rate === 0) return;
          circuit.execute(work).catch(String);
          next();
        });
      if (rate > 0) next();
      return member;
    }
    return { join, run: (milliseconds) => timeline.run(milliseconds) };
  }

  /** One busy instance is cut off, and has opened the fleet. */
  async function oneCutOff(
    options = {},
    { rate = 20, key = undefined as string | undefined } = {},
  ) {
    const { join, run } = await fleet(options, key);
    const [sick, idle, ...healthy] = [join(30), join(), join(rate), join(rate)];
    await run(rate < 5 ? 30_000 : 2000);
    sick.isCutOff = true;
    await run(3000);
    return { join, run, sick, idle, healthy };
  }

  describe.each(Object.entries(POLICIES))('under %s', (_, options) => {
    it.each([
      ['busy', 20, undefined],
      ['quiet', 0.7, undefined],
      ['keyed', 20, 'eu'],
    ])('two %s instances refuse nothing while a third is cut off', async (__, rate, key) => {
      const { run, sick, healthy } = await oneCutOff(options, { rate, key });
      const { failed } = sick.calls();
      await run(40_000);
      for (const { states, calls } of healthy) {
        expect(states).toEqual(['closed']);
        expect(calls().succeeded).toBeGreaterThan(30 * rate);
        expect(calls().refused).toBe(0);
      }

      // The third stays open, goes on probing, and finds its own way back.
      expect(sick.states.lastIndexOf('closed')).toBe(0);
      expect(sick.calls().failed - failed).toBeGreaterThan(4);
      expect(sick.calls().refused).toBeGreaterThan(3 * sick.calls().failed);
      sick.isCutOff = false;
      await run(7000);
      expect(sick.circuit.state).toBe('closed');
      expect(healthy.flatMap(({ states }) => states)).toEqual(['closed', 'closed']);
    });

    it('a real outage opens every instance, and one probe closes them all', async () => {
      const { join, run } = await fleet({ ...options, openInterval: '10s' });
      const all = [join(50), join(20), join(5), join()];
      await run(3000);
      for (const each of all) each.isCutOff = true;
      await run(3000);
      expect(all.map(({ circuit }) => circuit.state)).toEqual(Array(4).fill('open'));
      for (const each of all) each.isCutOff = false;
      for (const each of all.slice(1)) each.rate = 0;
      await run(11_000);
      expect(all.map(({ circuit }) => circuit.state)).toEqual(Array(4).fill('closed'));
    });
  });

  it('an instance that joins a half-open fleet announces no wait', async () => {
    const { join, run } = await fleet({ openInterval: '1s' });
    const first = join();
    await run(100);
    for (let call = 0; call < 5; call++) await first.fail();
    await run(3000);
    const late = join();
    await run(1000);
    expect(late.circuit.state).toBe('half-open');
    expect(late.instance.lines[0]).toMatch(/opened: 5 failures, last: [^;]+$/);
  });

  it('an idle instance follows, and each log says what its instance did', async () => {
    const { run, sick, idle, healthy } = await oneCutOff();
    expect([sick.circuit.state, idle.circuit.state]).toEqual(['open', 'open']);
    await run(15_000);
    expect(healthy[0].instance.lines).toEqual([
      expect.stringContaining(
        'Circuit "pay" stays closed, as its own calls succeed; the fleet opened: 5 failures, last: no route',
      ),
    ]);
    expect(healthy[0].circuit.snapshot()).toMatchObject({ fails: 0, retryAfterMs: 0 });
    expect(idle.states.lastIndexOf('closed')).toBe(0);

    await run(20_000);
    expect(idle.log()).toContain('closed: calls keep succeeding on another instance');
    expect(idle.circuit.state).toBe('closed');
    expect(sick.log()).toContain('waits for a probe of its own, as its calls fail');
  });

  it('an explicit quorum of 1 has everybody follow', async () => {
    const { healthy } = await oneCutOff({ quorum: 1 });
    expect(healthy.map(({ circuit }) => circuit.state)).toEqual(['open', 'open']);
  });

  it.each([
    ['long before', 2000, 20],
    ['just before', 0, 1000],
  ])('an instance whose successes all came %s follows', async (_, pause, within) => {
    const { join, run } = await fleet();
    const [first, second] = [join(), join(50)];
    await run(3000);
    second.rate = 0;
    await run(40 + pause);
    await first.fail(5);
    await run(within);
    expect(second.circuit.state).toBe('open');
    expect(second.circuit.snapshot().retryAfterMs).toBeCloseTo(
      first.circuit.snapshot().retryAfterMs,
      -1.5,
    );
  });

  it('a quiet instance follows at its first failure', async () => {
    const { join, run } = await fleet();
    const [first, quiet] = [join(), join()];
    for (let call = 0; call < 5; call++) await quiet.succeed().then(() => run(2000));
    await first.fail(5);
    await run(1000);
    expect(quiet.circuit.state).toBe('closed');
    await quiet.fail();
    await run(600);
    expect(quiet.circuit.state).toBe('open');
  });

  it('slow calls in flight keep an instance closed', async () => {
    const { join, run } = await fleet();
    const [sick, slow] = [join(), Object.assign(join(3), { latency: 4000 })];
    await run(15_000);
    await sick.fail(5);
    await run(10_000);
    expect(slow.states).toEqual(['closed']);
  });

  it("the sick one's pooled failures and a stray of its own do not open a healthy one", async () => {
    const { join, run } = await fleet();
    const [sick, healthy] = [join(), join()];
    await run(100);
    for (const step of [() => sick.fail(4), () => healthy.succeed(), () => healthy.fail()]) {
      await step();
      await run(200);
    }
    await run(3000);
    expect([sick.circuit.state, healthy.states]).toEqual(['open', ['closed']]);
  });

  describe('an instance that did not follow', () => {
    /** They pool nothing, so the healthy one has only the opening to go by. */
    async function pair() {
      const { join, run } = await fleet(SLOW_TO_OPEN);
      const [sick, healthy] = [join(0, { policy: 'max-fails' }), join(20)];
      await run(10_000);
      await sick.fail(5);
      await run(1000);
      expect(healthy.log()).toContain('stays closed');
      return { join, run, sick, healthy };
    }

    it('is not opened by stray failures', async () => {
      const { run, healthy } = await pair();
      for (let round = 0; round < 5; round++) await healthy.fail(3).then(() => run(700));
      expect(healthy.states).toEqual(['closed']);
    });

    it('follows within a second once it fails too', async () => {
      const { run, healthy } = await pair();
      healthy.isCutOff = true;
      await run(1000);
      expect(healthy.circuit.state).toBe('open');
      expect(healthy.log()).toContain('opened: 5 failures');
    });

    it('follows once it has become idle', async () => {
      const { run, healthy } = await pair();
      healthy.rate = 0;
      await run(60_000);
      expect(healthy.circuit.state).toBe('half-open');
    });

    it('closes the fleet that a dead instance left open', async () => {
      const { join, run, sick } = await pair();
      sick.instance.die();
      await run(31_000);
      const newcomer = join();
      await run(100);
      expect(newcomer.states).toEqual(['closed']);
    });

    it('does not ramp up when the other recovers', async () => {
      const { run, sick, healthy } = await oneCutOff({ rampUp: '1m' });
      sick.isCutOff = false;
      await run(5000);
      expect(sick.circuit.snapshot().rampUpPercent).toBeLessThan(50);
      expect(healthy.map(({ calls }) => calls().refused)).toEqual([0, 0]);
    });

    it("obeys operators' actions, as the sick one does", async () => {
      const { run, sick, idle, healthy } = await oneCutOff();
      await run(35_000);
      const shown = () =>
        [sick, ...healthy].map(({ circuit }) => `${circuit.state} ${circuit.snapshot().forced}`);
      sick.rate = 0;
      for (const [action, expected] of [
        ['reset', 'closed false'],
        ['forceOpen', 'open true'],
        ['forceClosed', 'closed true'],
      ]) {
        idle.circuit[action]();
        await run(20);
        expect(shown()).toEqual(Array(3).fill(expected));
      }
    });

    it.each(['forceOpen', 'forceClosed'])('keeps to %s for good', async (action) => {
      const { run, sick, healthy } = await pair();
      sick.circuit[action]();
      await run(65_000);
      expect(healthy.circuit.snapshot()).toMatchObject({ state: sick.circuit.state, forced: true });
    });

    it('is left alone once it is no longer shared', async () => {
      const { run, healthy } = await pair();
      healthy.circuit.configure({ shared: false });
      await run(65_000);
      expect(healthy.states).toEqual(['closed']);
    });
  });

  it('newcomers get a probe, and close the sick instance only once', async () => {
    const { join, run } = await fleet();
    const sick = Object.assign(join(30), { isCutOff: true });
    await run(6000);
    const newcomers: ReturnType<typeof join>[] = [];
    for (let count = 0; count < 3; count++) {
      newcomers.push(join(20));
      // The sick one may win the first slot, and gives way for the second.
      await run(11_000);
      expect(newcomers[count].circuit.state).toBe('closed');
    }
    expect(sick.states.filter((state) => state === 'closed')).toHaveLength(2);
    expect(newcomers[2].states).toEqual(['closed']);
  });
});
