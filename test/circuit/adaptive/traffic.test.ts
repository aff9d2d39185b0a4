import { Policy } from 'nestjs-circuit-breaker';
import { describe, expect, it, vi } from 'vitest';
import { chance } from '../../bench/scenarios/chance.js';
import { boom, circuitWith, outcomeOf } from '../../support/circuit.js';
import { settle } from '../../support/time.js';
import { policyOf } from './parts.js';
import { adaptive } from './story.js';

describe.each(['1s', false])('a dependency that copes (timeout: %s)', (timeout) => {
  it.each([
    ['fails one call in 20', ({ flaky }) => flaky(20)],
    [
      'is five times slower',
      ({ after }) =>
        () =>
          after(100),
    ],
    [
      'takes 600 ms for every other call',
      ({ after }, calls = 0) =>
        () =>
          after(++calls % 2 ? 600 : 5),
    ],
    [
      "rejects callers' mistakes",
      ({ after }) =>
        () =>
          after(5, { status: 404 }),
    ],
  ])('gets every call when it %s', async (_, model) => {
    const story = await adaptive({ timeout });
    await story.run(model(story), 20);
    expect(story.circuit.snapshot().calls.refused).toBe(0);
    expect(story.lines).toEqual([]);
  });

  it('gets every call of a burst', async () => {
    const { circuit, queue, run } = await adaptive({ timeout });
    const dependency = queue(2000);
    const burst = Array.from({ length: 500 }, () => circuit.execute(dependency));
    await run(dependency, 2);
    expect(await Promise.all(burst)).toHaveLength(500);
    expect(circuit.snapshot().calls.refused).toBe(0);
  });

  it.each([
    ['fail at once', ({ after }) => after(1, boom)],
    ['hang', ({ hung }) => hung()],
  ])('gets every call of batches in which one in 20 %s', async (_, bad) => {
    const story = await adaptive({ timeout }, 0);
    const { circuit, after, run, healthy } = story;
    for (let batch = 0; batch < 4; batch++) {
      for (let call = 1; call <= 200; call++) {
        void outcomeOf(circuit.execute(() => (call % 20 ? after(300) : bad(story))));
      }
      await run(healthy, 10, 0.1);
    }
    expect(circuit.snapshot().calls.refused).toBe(0);
  });

  it('stays closed when a few slow calls come together on a quiet circuit', async () => {
    const { circuit, after, run, healthy, clock, states } = await adaptive({ timeout });
    for (let call = 0; call < 8; call++) void circuit.execute(() => after(900));
    clock.advance(800);
    await run(healthy, 2, 1);
    expect([states, circuit.snapshot().calls.refused]).toEqual([['closed'], 0]);
  });

  it('gets every call when it has taken 800 ms from the start', async () => {
    const { circuit, after, run } = await adaptive({ timeout }, 0);
    await run(() => after(800), 10);
    expect(circuit.snapshot().calls.refused).toBe(0);
  });
});

describe('an overloaded dependency', () => {
  it('with a queue is kept busy, and next to no call times out', async () => {
    const { run, queue, healthy, limit, states, lines } = await adaptive();
    const seen = await run(queue(40), 20);
    expect(seen.ok).toBeGreaterThan(0.97 * 40 * 20);
    expect(seen.CIRCUIT_TIMEOUT).toBeLessThan(10);
    // 40 calls a second for a seventh of a second.
    expect(limit()).toEqual({ cause: 'latency', concurrency: expect.closeTo(5.7, 0) });
    expect((await run(healthy, 8)).CIRCUIT_BUSY).toBeLessThan(40);
    expect(limit()).toBeUndefined();
    expect(states).toEqual(['closed']);
    expect(lines).toEqual([
      expect.stringMatching(
        /^warn: Circuit "pay" is limiting calls: calls are queueing, so at most [\d.]+ at once may pass$/,
      ),
      'log: Circuit "pay" stopped limiting calls: every call passes',
    ]);
  });

  it('with a queue is capped without a timeout too', async () => {
    const { run, queue, limit } = await adaptive({ timeout: null });
    await run(queue(50), 40);
    expect(limit()?.concurrency).toBeLessThan(50 * 7);
  });

  it("with a queue is held to the client's own timeout", async () => {
    const { run, queue, after, limit } = await adaptive({ timeout: null });
    const server = queue(50);
    const client = () => Promise.race([server(), after(1000, new Error('Request timed out'))]);
    await run(client, 10);
    expect(await run(client, 10)).toMatchObject({ failed: 0, CIRCUIT_OPEN: 0 });
    expect(limit()?.concurrency).toBeLessThan(50 / 4);
  });

  it('that has become slow as well is kept busy', async () => {
    const { run, queue, after } = await adaptive();
    const server = queue(40);
    const dependency = () => server().then(() => after(400));
    await run(dependency, 20);
    const seen = await run(dependency, 20);
    expect(seen.ok).toBeGreaterThan(0.9 * 40 * 20);
    expect(seen.CIRCUIT_TIMEOUT).toBe(0);
  });

  it('that comes back slower gets every call', async () => {
    const { run, queue, after } = await adaptive();
    await run(queue(40), 10);
    await run(() => after(200), 15);
    expect((await run(() => after(200), 5)).CIRCUIT_BUSY).toBe(0);
  });

  it('is capped after a swing in latency has misled the forecast', async () => {
    const { run, queue, after, clock, lines, limit } = await adaptive();
    await run(() => after(50 + 800 * Math.sin((Math.PI * clock.now()) / 3000) ** 2), 15);
    expect(lines.at(-1)).toContain('the calls are slow whatever the load');
    const dependency = queue(40);
    await run(dependency, 10);
    const seen = await run(dependency, 10);
    expect([limit()?.cause, seen.CIRCUIT_TIMEOUT]).toEqual(['latency', 0]);
    expect(seen.ok).toBeGreaterThan(0.95 * 40 * 10);
  });

  it('whose errors lag behind the load is paced', async () => {
    const { run, after, clock } = await adaptive();
    const { next } = chance('errors');
    let [rate, at] = [0, clock.now()];
    const dependency = () => {
      rate = rate * Math.exp((at - clock.now()) / 3000) + 1 / 3;
      at = clock.now();
      return after(20, next() < Math.min(0.85, rate / 50 - 1) && boom);
    };
    await run(dependency, 20);
    // With no limit, 15 calls a second would succeed.
    expect((await run(dependency, 30)).ok).toBeGreaterThan(30 * 30);
  });

  it('never shows a limit that is far beyond the calls, or none with its cause', async () => {
    const { run, throttled, queue, healthy, down, limit } = await adaptive();
    const seen = new Set();
    for (const dependency of [throttled(40), healthy, queue(40), throttled(40), down, healthy]) {
      for (let step = 0; step < 80; step++) {
        await run(dependency, 0.1);
        const { cause, rate, concurrency } = limit() ?? {};
        if (cause) expect(cause === 'latency' ? concurrency : rate).toBeLessThan(500);
        seen.add(cause);
      }
    }
    expect(seen).toEqual(new Set([undefined, 'errors', 'latency', 'recovery']));
  });

  it('is held to slowCallDuration, where that is shorter than the timeout', async () => {
    const { run, queue, limit } = await adaptive({ timeout: '10s', slowCallDuration: 500 });
    await run(queue(50), 10);
    expect(limit()?.concurrency).toBeLessThan(50 * 0.35);
  });

  it('that rejects at once is paced to what it serves', async () => {
    const { run, throttled, healthy, limit, states } = await adaptive();
    const seen = await run(throttled(40), 30);
    expect(seen.ok).toBeGreaterThan(0.93 * 40 * 30);
    expect(seen.failed).toBeLessThan(0.04 * 100 * 30);
    expect(limit()).toEqual({ cause: 'errors', rate: expect.closeTo(40, -1.4) });
    expect(states).toEqual(['closed']);
    await run(healthy, 5);
    expect((await run(healthy, 6)).CIRCUIT_BUSY).toBe(0);
    expect(limit()).toBeUndefined();
  });

  it('with a quota for each second gets most of it', async () => {
    const { run, after, clock } = await adaptive();
    const used: number[] = [];
    const quota = () => {
      const second = Math.floor(clock.now() / 1000);
      used[second] = (used[second] ?? 0) + 1;
      return used[second] > 50 ? after(1, boom) : after(20);
    };
    expect((await run(quota, 30)).ok).toBeGreaterThan(0.8 * 50 * 30);
  });

  it('ends its limiting in the log even if no further call comes', async () => {
    const { run, throttled, clock, lines } = await adaptive();
    await run(throttled(40), 3);
    clock.advance(5000);
    expect(lines.at(-1)).toContain('stopped limiting');
  });
});

describe('trouble that shedding does not cure', () => {
  it('a quarter of calls failing costs a short test, ever more rarely', async () => {
    const { run, flaky, lines, states } = await adaptive();
    const seen = await run(flaky(4), 60);
    expect(seen.CIRCUIT_BUSY).toBeLessThan(0.025 * 6000);
    expect(lines[1]).toContain('stopped limiting calls: the errors come whatever the load');
    expect(lines.length).toBeLessThanOrEqual(6);
    expect(states).toEqual(['closed']);
  });

  it.each([0.5, 0.65])('a share of %s failing at random is let through', async (share) => {
    const { run, after } = await adaptive();
    const { next } = chance('errors');
    const seen = await run(() => after(20, next() < share && boom), 60);
    expect(seen.CIRCUIT_BUSY + seen.CIRCUIT_OPEN).toBeLessThan(0.15 * 6000);
  });

  it.each([
    ['an outage', 0.03],
    ['an outage', 0.05],
    ['an overload', 0.03],
    ['an overload', 0.08],
  ])('a few errors that are new after %s (%s) do not keep the pace', async (trouble, share) => {
    const { run, after, down, throttled, circuit } = await adaptive();
    const { next } = chance('errors');
    const dependency = () => after(20, next() < share && boom);
    await run(trouble === 'an outage' ? down : throttled(50), 5);
    await run(dependency, 40);
    expect((await run(dependency, 20)).CIRCUIT_BUSY).toBe(0);
    expect(policyOf(circuit).isActive).toBe(false);
  });

  it('an overload after such errors is still found', async () => {
    const { run, flaky, throttled } = await adaptive();
    await run(flaky(4), 5);
    const dependency = throttled(70);
    await run(dependency, 75);
    expect((await run(dependency, 10)).failed).toBeLessThan(60);
  });

  it.each([
    ['1s', 550],
    ['1s', 600],
    ['1s', 800],
    [null, 15_000],
  ])('a lasting slowness becomes the usual (timeout: %s, now %s ms)', async (timeout, latency) => {
    const { run, after, circuit } = await adaptive({ timeout });
    const rate = latency > 1000 ? 10 : 100;
    await run(() => after(latency), (15 * latency) / 1000, rate);
    const seen = await run(() => after(latency), 10, rate);
    expect([circuit.state, seen.CIRCUIT_BUSY, seen.CIRCUIT_OPEN]).toEqual(['closed', 0, 0]);
  });
});

describe('an outage', () => {
  it('opens within a fifth of a second, spends few calls on probes, and logs few lines', async () => {
    const { run, down, circuit, lines } = await adaptive();
    await run(down, 0.2);
    expect(circuit.state).toBe('open');
    expect(lines.join()).toMatch(/opened: \d+ consecutive failures, last: boom/);
    const { failed } = await run(down, 60);
    expect(failed).toBeGreaterThan(100);
    expect(failed).toBeLessThan(130);
    expect(lines.length).toBeLessThan(15);
  });

  it('opens on the sixth failure when nothing has ever succeeded', async () => {
    const { fail, circuit } = await adaptive({}, 0);
    await fail(5);
    expect(circuit.snapshot()).toMatchObject({ state: 'closed', fails: 5 });
    await fail();
    expect(circuit.state).toBe('open');
  });

  it('opens without waiting for the successes of slow calls from before it', async () => {
    const { run, after, down, circuit } = await adaptive({ timeout: '20s' }, 0);
    await run(() => after(1000), 3);
    await run(down, 0.3);
    expect(circuit.state).not.toBe('closed');
  });

  it('a pause that ends within the timeout costs no call', async () => {
    const { run, after, healthy, clock, circuit } = await adaptive({ timeout: '8s' });
    const end = clock.now() + 7500;
    await run(() => after(Math.max(0, end - clock.now()) + 20), 8);
    await run(healthy, 2);
    expect(circuit.snapshot().calls).toMatchObject({ failed: 0, refused: 0 });
  });

  it('a blip opens it once, with no slow return, and the next such blip does not', async () => {
    const { run, down, healthy, states } = await adaptive();
    await run(down, 0.2);
    expect((await run(healthy, 10)).CIRCUIT_BUSY).toBe(0);
    await run(down, 0.2);
    await run(healthy, 10);
    expect(states).toEqual(['closed', 'open', 'half-open', 'closed']);
  });

  it.each([
    ["callers' mistakes", ({ after }) => after(1, { status: 404 })],
    ['calls that hang', ({ hung }) => hung()],
  ])('opens though every other call is one of %s', async (_, other) => {
    const story = await adaptive();
    let calls = 0;
    await story.run(() => (++calls % 2 ? story.down() : other(story)), 5);
    expect(story.states).toContain('open');
  });

  it('is not made of rare failures among calls that all end in a 404', async () => {
    const { run, after, states, circuit } = await adaptive();
    let calls = 0;
    await run(() => after(20, ++calls % 50 ? { status: 404 } : boom), 20);
    expect([states, circuit.snapshot().calls.refused]).toEqual([['closed'], 0]);
  });

  it('is found again at once after one probe got through', async () => {
    const { run, runUntil, down, healthy, circuit } = await adaptive({ openInterval: '5s' });
    for (let outage = 0; outage < 4; outage++) {
      const { failed } = circuit.snapshot().calls;
      await runUntil('open', down);
      expect(circuit.snapshot().calls.failed - failed).toBeLessThan(25);
      await run(down, 4);
      await runUntil('closed', healthy);
    }
  });

  it('does not leave a pace on errors that came before it too', async () => {
    const { run, after, down, runUntil } = await adaptive();
    const { next } = chance('errors');
    const dependency = () => after(20, next() < 0.25 && boom);
    await run(dependency, 20);
    await run(down, 10);
    await runUntil('closed', dependency);
    await run(dependency, 10);
    expect((await run(dependency, 10)).CIRCUIT_BUSY).toBeLessThan(50);
  });

  it('is not made of failures that come ahead of slow successes', async () => {
    const { run, after, down, states } = await adaptive();
    let calls = 0;
    await run(() => (++calls % 2 ? down() : after(900)), 5);
    expect(states).toEqual(['closed']);
  });

  it('a hang opens it after one timeout, and a hung probe holds up no other', async () => {
    const { run, hung, healthy, circuit, lines } = await adaptive({ timeout: '8s' });
    await run(hung, 10);
    expect(lines.join()).toMatch(/opened: \d+ consecutive failures/);
    await run(healthy, 1);
    expect(circuit.state).toBe('closed');
  });

  it.each([2, 0])(
    'calls pile up for a minute at most on a hang with no timeout (%s s healthy)',
    async (warmUp) => {
      const { run, hung, healthy } = await adaptive({ timeout: null }, warmUp);
      const dependency = vi.fn(hung);
      await run(dependency, 120);
      expect(dependency.mock.calls.length).toBeLessThan(6100);
      await run(healthy, 12);
      expect(await run(healthy, 1)).toMatchObject({ CIRCUIT_OPEN: 0, CIRCUIT_BUSY: 0 });
    },
  );

  it('calls that never end do not keep a cap full', async () => {
    const { run, hung, healthy } = await adaptive({ timeout: null });
    let calls = 0;
    await run(() => (++calls % 10 ? hung() : healthy()), 6);
    await run(healthy, 15);
    expect(await run(healthy, 1)).toMatchObject({ CIRCUIT_OPEN: 0, CIRCUIT_BUSY: 0 });
  });

  it('recovers quickly, gently after each relapse, and quickly again once it has held', async () => {
    const { run, runUntil, down, healthy, limit } = await adaptive();
    const outage = async (healthySeconds) => {
      await run(down, 2);
      await runUntil('closed', healthy);
      const { CIRCUIT_BUSY } = await run(healthy, 1);
      expect(limit()?.cause).toBe('recovery');
      await run(healthy, healthySeconds);
      return CIRCUIT_BUSY;
    };
    const refused = [await outage(0), await outage(0), await outage(20), await outage(0)];
    expect(refused[0]).toBeLessThan(25);
    expect(refused[1]).toBeGreaterThan(80);
    expect(refused[2]).toBeGreaterThan(refused[1]);
    expect(refused[3]).toBeLessThan(25);
  });

  it('is gentle after a relapse on a quiet circuit too, where calls are seconds apart', async () => {
    const { run, down, healthy, circuit } = await adaptive();
    const until = async (isClosed, dependency) => {
      while ((circuit.state === 'closed') !== isClosed) await run(dependency, 1, 1);
    };
    await run(healthy, 10, 1);
    for (let outage = 0; outage < 2; outage++) {
      await until(false, down);
      await until(true, healthy);
      if (outage === 0) expect((await run(healthy, 8, 1)).CIRCUIT_BUSY).toBe(0);
    }
    expect((await run(healthy, 10, 1)).ok).toBeLessThan(5);
    await run(healthy, 20, 1);
    expect((await run(healthy, 5, 1)).ok).toBe(5);
  });

  it('lets a burst through that comes a moment after a quiet recovery', async () => {
    const { fail, succeed, clock, start } = await adaptive({ openInterval: '1m' }, 0);
    await fail(6);
    clock.advance(60_000);
    await succeed();
    clock.advance(3000);
    expect(Array.from({ length: 200 }, () => start()).every(({ admitted }) => admitted)).toBe(true);
  });

  it.each([
    [{ openInterval: '7s' }, [7000, 7000]],
    [{ openInterval: '1s', backoff: { factor: 3 } }, [1000, 3000]],
    [{ backoff: {} }, [5000, 10_000]],
    [{ openIntervalFor: () => '2m' }, [120_000, 120_000]],
    [{ openIntervalFor: () => undefined }, [expect.closeTo(400, -2.3), expect.closeTo(560, -2.4)]],
  ])('obeys %o', async (options, intervals) => {
    const { fail, circuit, clock } = await adaptive(options, 0);
    await fail(6);
    const first = circuit.snapshot().retryAfterMs;
    clock.advance(first);
    await fail();
    expect([first, circuit.snapshot().retryAfterMs]).toEqual(intervals);
  });

  it('obeys probeLease', async () => {
    const { run, runUntil, down, hung } = await adaptive({ timeout: null, probeLease: '30s' });
    await runUntil('open', down);
    const dependency = vi.fn(hung);
    await run(dependency, 29);
    expect(dependency).toHaveBeenCalledTimes(1);
  });
});

describe('a stall of our own event loop', () => {
  it.each([600, 3000])(
    'of %s ms makes no call late, and its timeouts move nothing',
    async (stall) => {
      const { start, clock, circuit, run, healthy, lines } = await adaptive();
      const calls = Array.from({ length: 100 }, () => start());
      clock.skip(stall);
      const next = start();
      clock.advance(0);
      const results = await Promise.all([...calls, next].map((call) => call.succeed()));
      expect(results.filter((result) => result !== 'ok')).toHaveLength(stall > 1000 ? 100 : 0);
      await run(healthy, 2);
      expect(circuit.snapshot()).toMatchObject({ fails: 0, calls: { refused: 0 } });
      expect(lines).toEqual([]);
    },
  );

  it.each([
    [Object.assign(new Error('x'), { code: 'ETIMEDOUT' }), 0],
    [new Error('timeout of 500ms exceeded'), 0],
    [boom, 5],
  ])("excuses a client's own timeout, and no other error: %s", async (error, fails) => {
    const { start, clock, circuit } = await adaptive({ timeout: null });
    const calls = Array.from({ length: 5 }, () => start());
    clock.skip(2000);
    for (const call of calls) await call.fail(error);
    expect(circuit.snapshot().fails).toBe(fails);
  });

  it('fails no probe', async () => {
    const { fail, start, clock, circuit } = await adaptive({ openInterval: '1s' }, 0);
    await fail(6);
    clock.advance(1000);
    const probe = start();
    clock.skip(2000);
    clock.advance(0);
    expect([(await probe.result).code, circuit.state]).toEqual(['CIRCUIT_TIMEOUT', 'half-open']);
    await start().succeed();
    expect(circuit.state).toBe('closed');
  });

  it('is watched for by a timer that stops when calls do, or never end', async () => {
    const { clock, start } = await adaptive({ timeout: null });
    clock.advance(200);
    await settle();
    clock.advance(200);
    expect(clock.timers).toBe(0);
    start();
    clock.advance(61_000);
    expect(clock.timers).toBe(0);
  });
});

describe('operating', () => {
  it.each(['forceClosed', 'reset'] as const)('%s() ends the limit', async (control) => {
    const { run, queue, circuit, limit, lines, healthy } = await adaptive();
    await run(queue(40), 4);
    circuit[control]();
    expect([limit(), lines.at(-1)]).toEqual([
      undefined,
      expect.stringContaining('stopped limiting'),
    ]);
    const seen = await run(control === 'reset' ? healthy : queue(40), 5);
    expect(seen.CIRCUIT_BUSY).toBe(0);
  });

  it('forceOpen() refuses everything, and tells callers the usual wait', async () => {
    const { circuit, succeed } = await adaptive();
    circuit.forceOpen();
    expect(await succeed()).toMatchObject({ code: 'CIRCUIT_OPEN', retryAfterMs: 5000 });
  });

  it('configure() moves the cap with the timeout, and drops it with the policy', async () => {
    const { run, queue, circuit, limit, lines } = await adaptive();
    const dependency = queue(40);
    await run(dependency, 4);
    circuit.configure({ timeout: '2s' });
    await run(dependency, 10);
    expect(limit()?.concurrency).toBeCloseTo(11.4, -0.5);
    circuit.configure({ policy: Policy.FailureRate });
    expect(lines.at(-1)).toContain('stopped limiting calls: the policy was changed');
    expect((await run(dependency, 0.5)).CIRCUIT_BUSY).toBe(0);
  });

  it('configure() can choose it while calls are running, and in the midst of an overload', async () => {
    const { start, circuit, run, queue, limit } = await adaptive({ policy: Policy.MaxFails });
    const earlier = start();
    circuit.configure({ policy: 'ADAPTIVE' });
    await earlier.succeed();
    const dependency = queue(40);
    await run(dependency, 10);
    expect((await run(dependency, 20)).ok).toBeGreaterThan(0.9 * 40 * 20);
    expect(limit()?.cause).toBe('latency');
  });

  it('observeOnly reports the limit and refuses nothing', async () => {
    const { run, throttled, circuit, lines } = await adaptive({ observeOnly: true });
    await run(throttled(40), 2);
    expect(circuit.snapshot().calls.refused).toBe(0);
    expect(circuit.snapshot().wouldRefuse).toBeGreaterThan(0);
    expect(lines[0]).toMatch(/is limiting calls: calls are failing.*\(observing only\)$/);
  });

  it('each key has its own limit, which goes when the key does', async () => {
    const { circuit, load, healthy, throttled } = await adaptive({ maxKeys: 2 });
    await load(circuit.for('eu'), throttled(40), 3);
    expect((await load(circuit.for('us'), healthy, 1)).CIRCUIT_BUSY).toBe(0);
    expect(circuit.snapshot()).toMatchObject({ limitedKeys: 1 });
    expect(circuit.snapshot().limit).toBeUndefined();
    circuit.for('asia');
    expect(circuit.snapshot().limitedKeys).toBeUndefined();
  });

  it('maxConcurrent and rampUp still apply', async () => {
    const { runUntil, down, healthy, run, start, circuit } = await adaptive({ rampUp: '20s' });
    await runUntil('open', down);
    await runUntil('closed', healthy);
    expect((await run(healthy, 5)).CIRCUIT_OPEN).toBeGreaterThan(300);
    await run(healthy, 21);
    circuit.configure({ maxConcurrent: 1 });
    start();
    expect((await outcomeOf(circuit.execute(healthy))).code).toBe('CIRCUIT_BUSY');
  });
});

describe("the default policy's advice", () => {
  async function story(pattern: string, options = {}) {
    const { fail, succeed, circuit, lines } = circuitWith(options);
    for (let round = 0; round < 2; round++) {
      for (const step of pattern) await (step === 'x' ? fail() : succeed(50));
      expect(circuit.state).toBe('open');
      circuit.reset();
    }
    return lines.filter((line) => line.includes('Adaptive'));
  }

  it('comes once, when it opens on a small share of its calls', async () => {
    expect(await story('x.x.x.x.x')).toEqual([
      expect.stringMatching(
        /^warn: Circuit "pay": it opened on 5 failures in 205 calls.*set policy: Policy\.Adaptive/,
      ),
    ]);
  });

  it.each([
    ['an outage', '...xxxxx', {}],
    ['an outage after a stray failure', 'x...xxxx', {}],
    ['a window that the user chose', 'x.x.x.x.x', { window: { calls: 1000 } }],
  ])('does not come for %s', async (_, pattern, options) => {
    expect(await story(pattern, options)).toEqual([]);
  });
});
