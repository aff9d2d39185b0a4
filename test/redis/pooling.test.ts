import { describe, expect, it, vi } from 'vitest';
import { collect } from '../support/circuit.js';
import {
  elapse,
  eventually,
  fleetOf,
  hasRedis,
  inVirtualTime,
  join,
  quiet,
  scriptRuns,
} from '../support/fleet.js';

inVirtualTime();

describe.runIf(hasRedis)('pooled outcomes', () => {
  it('open the fleet, with one change and the reason everywhere', async () => {
    const { instances, states, admin } = await fleetOf(3, { maxFails: 3 });
    const [a, b, c] = instances;
    const changes = instances.map(({ registry }) => collect(registry.stateChanges$));
    await a.fail();
    await b.fail();
    await quiet(admin);
    expect(states()).toEqual(['closed', 'closed', 'closed']);
    await c.fail();
    await eventually(states).toEqual(['open', 'open', 'open']);
    await quiet(admin);
    for (const { values } of changes) {
      expect(values).toMatchObject([{ reason: '3 failures across the fleet, last: boom' }]);
    }
    expect(a.circuit.snapshot().store).toBe('connected');
  });

  it("end a streak at another instance's success, but not at one from before it", async () => {
    const {
      instances: [a, b],
      states,
      admin,
    } = await fleetOf(2, { policy: 'max-consecutive-fails', maxFails: 3 });
    for (const step of [() => a.fail(2), () => b.succeed(), () => b.fail(2)]) {
      await step();
      await quiet(admin);
    }
    expect(states()).toEqual(['closed', 'closed']);
    a.circuit.reset();
    await quiet(admin);
    await b.succeed(5);
    await a.fail(2);
    await quiet(admin);
    await b.fail();
    await eventually(states).toEqual(['open', 'open']);
  });

  describe.each([{ calls: 20 }, { duration: '1m' }])('as a rate over %o', (window) => {
    const options = { policy: 'failure-rate', window };

    it('include successes from before the first failure', async () => {
      const {
        instances: [a, b],
        states,
      } = await fleetOf(2, options);
      await a.succeed(5);
      await b.fail(5);
      await eventually(states).toEqual(['open', 'open']);
      expect(a.lines.join()).toContain('5 of 10 calls failed across the fleet');
    });

    it('leave the fleet closed while most calls succeed, for keys too', async () => {
      const {
        instances: [a, b, c],
        admin,
      } = await fleetOf(3, options);
      await a.key('eu').succeed(12);
      await b.key('eu').fail(4);
      await quiet(admin);
      await c.key('eu').fail(5);
      await quiet(admin);
      expect(c.key('eu').circuit.state).toBe('closed');
      await c.key('eu').fail(3);
      await eventually(() => a.key('eu').circuit.state).toBe('open');
    });
  });

  it('leave a time window by when they happened, not by when they were sent', async () => {
    const {
      instances: [a, b],
      states,
      admin,
    } = await fleetOf(2, { policy: 'failure-rate', window: { duration: 3000 }, minimumCalls: 4 });
    const start = Date.now();
    await a.succeed(50);
    await elapse(2000);
    await b.fail(2);
    await quiet(admin);
    await elapse(start + 3100 - Date.now());
    await a.fail(2);
    await eventually(states).toEqual(['open', 'open']);
  });

  it('open the fleet when successes leave the window just after an instance has opened', async () => {
    const options = { policy: 'failure-rate', window: { duration: 2000 }, minimumCalls: 4 };
    const {
      instances: [a, b],
      states,
    } = await fleetOf(2, options);
    await a.succeed(50);
    await a.fail();
    await elapse(1500);
    await b.fail(4);
    await eventually(states).toEqual(['open', 'open']);
  });

  it('leave a time window', async () => {
    const {
      instances: [a, b, c],
      states,
      admin,
    } = await fleetOf(3, { maxFails: 2, window: { duration: 1000 } });
    await a.fail();
    await elapse(1300);
    await b.fail();
    await quiet(admin);
    expect(states()).toEqual(['closed', 'closed', 'closed']);
    await Promise.all([a.fail(), c.fail()]);
    await eventually(states).toEqual(['open', 'open', 'open']);
  });

  it('leave a window of calls', async () => {
    const {
      instances: [a, b],
      states,
      admin,
    } = await fleetOf(2, { maxFails: 2, window: { calls: 5 } });
    for (const step of [() => a.fail(), () => a.succeed(4), () => b.fail()]) {
      await step();
      await quiet(admin);
    }
    expect(states()).toEqual(['closed', 'closed']);
    await a.fail();
    await eventually(states).toEqual(['open', 'open']);
  });

  it('of a custom policy stay local; only its trips are shared', async () => {
    const policy = () => {
      let failures = 0;
      return { record: (failed) => failed && ++failures === 2, reset: vi.fn() };
    };
    const {
      instances: [a, b],
      states,
      admin,
    } = await fleetOf(2, { policy });
    await a.fail();
    await b.fail();
    await quiet(admin);
    expect(states()).toEqual(['closed', 'closed']);
    await a.fail();
    await eventually(states).toEqual(['open', 'open']);
  });

  it('of instances with differing options still bring one state', async () => {
    const {
      server,
      instances: [old],
    } = await fleetOf(1, { maxFails: 2, openInterval: 300 });
    const young = await join(server, { policy: 'failure-rate', halfOpenCalls: 3, rampUp: '1h' });
    const seen = collect(young.circuit.state$);
    await old.fail(2);
    await eventually(() => seen.values).toContain('open');
    await eventually(async () => (await old.succeed(), young.circuit.state)).toBe('closed');
    expect(young.circuit.snapshot().rampUpPercent).toBe(10);
  });
});

describe.runIf(hasRedis)('traffic to Redis', () => {
  const slowPoll = { store: { pollInterval: '1h' } };

  it('is none while every call succeeds, over any number of keys', async () => {
    const {
      instances: [a],
      admin,
    } = await fleetOf(1, { policy: 'failure-rate' }, slowPoll);
    const before = await scriptRuns(admin);
    for (let key = 0; key < 2000; key++) await a.key(key).succeed();
    await a.succeed(2000);
    await quiet(admin);
    expect([await scriptRuns(admin), await admin.dbsize()]).toEqual([before, 0]);
  });

  it('is at most ten writes a second for successes, and none when idle', async () => {
    const {
      instances: [a],
      admin,
    } = await fleetOf(1, { policy: 'failure-rate', window: { duration: '1m' } }, slowPoll);
    await a.fail();
    await quiet(admin);
    const [before, start] = [await scriptRuns(admin), performance.now()];
    for (; performance.now() - start < 600; await elapse(1)) await a.succeed(20);
    const writes = (await scriptRuns(admin)) - before;
    expect(writes).toBeGreaterThan(0);
    expect(writes).toBeLessThanOrEqual(1 + (performance.now() - start) / 100);
    await quiet(admin);
  });

  it('is at most 250 reports a second for a circuit, however many instances keep failing', async () => {
    const { instances, admin } = await fleetOf(40, { maxFails: 1e9 }, slowPoll);
    const [before, start] = [await scriptRuns(admin), performance.now()];
    for (; performance.now() - start < 1500; await elapse(5)) {
      await Promise.all(instances.map(({ fail }) => fail()));
    }
    const reports = (await scriptRuns(admin)) - before;
    // Each instance's first report needs no turn, and may have to load the script.
    expect(reports).toBeLessThanOrEqual(2 * instances.length + (performance.now() - start) / 4);
    const failed = instances.reduce((sum, { circuit }) => sum + circuit.snapshot().calls.failed, 0);
    await eventually(() =>
      admin.hget('circuit-breaker:v1:{pay}:records', 'pool:circuit'),
    ).toContain(`"streak":${failed}`);
  });

  it('leaves only keys that expire, unless forced, and at most maxKeys records', async () => {
    const {
      instances: [a],
      admin,
    } = await fleetOf(1, { maxFails: 1, maxKeys: 5 });
    const lifetimes = async () => (
      await quiet(admin),
      Promise.all((await admin.keys('*{pay}*')).map((key) => admin.ttl(key)))
    );
    for (let key = 0; key < 20; key++) {
      await a.key(key).fail();
      await elapse(5);
    }
    expect((await lifetimes()).map((ttl) => ttl > 3000 && ttl <= 3700)).toEqual([true, true, true]);
    expect(await admin.zcard('circuit-breaker:v1:{pay}:expiry')).toBeLessThanOrEqual(6);
    a.circuit.forceOpen();
    expect(await lifetimes()).toEqual([-1, -1, -1]);
    expect(await admin.ttl('circuit-breaker:v1:index')).toBeGreaterThan(86_000);
    a.circuit.reset();
    expect((await lifetimes()).map((ttl) => ttl > 86_000)).toEqual([true, true, true]);
  });
});
