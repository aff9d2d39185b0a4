import { retryAfterHeader } from 'nestjs-circuit-breaker';
import { describe, expect, it, vi } from 'vitest';
import { circuitWith, halfOpenCircuit } from '../support/circuit.js';

async function intervals({ circuit, fail, clock }: ReturnType<typeof circuitWith>, count, error?) {
  const seen: number[] = [];
  for (let round = 0; round < count; round++) {
    await fail(1, error);
    seen.push(circuit.snapshot().retryAfterMs);
    clock.advance(seen[round]);
  }
  return seen;
}

describe('backoff', () => {
  it('grows with each failed probe up to max, and starts over on closing', async () => {
    const story = circuitWith({
      maxFails: 1,
      openInterval: 100,
      backoff: { factor: 3, max: '1s' },
    });
    expect(await intervals(story, 5)).toEqual([100, 300, 900, 1000, 1000]);
    await story.succeed();
    expect(await intervals(story, 2)).toEqual([100, 300]);
  });

  it('doubles up to five minutes by default', async () => {
    const story = circuitWith({ maxFails: 1, openInterval: '1m', backoff: {} });
    expect(await intervals(story, 4)).toEqual([60_000, 120_000, 240_000, 300_000]);
    expect(
      story.lines.filter((line) => line.includes('opened')).map((line) => line.split(' in ')[1]),
    ).toEqual(['60s', '2m', '4m', '5m']);
  });

  it('never shortens an interval above the default max', async () => {
    const story = circuitWith({ maxFails: 1, openInterval: '10m', backoff: {} });
    expect(await intervals(story, 2)).toEqual([600_000, 600_000]);
  });

  it.each([
    [0, [800, 1600]],
    [0.5, [1000, 1800]],
    [1, [1200, 2000]],
  ])('spreads by jitter, within max, at a draw of %d', async (draw, expected) => {
    vi.spyOn(Math, 'random').mockReturnValue(draw);
    const story = circuitWith({
      maxFails: 1,
      openInterval: 1000,
      backoff: { max: 2000, jitter: '20%' },
    });
    expect(await intervals(story, 2)).toEqual(expected);
  });
});

describe('openIntervalFor', () => {
  const busy = (seconds) => ({
    response: { status: 429, headers: { 'retry-after': String(seconds) } },
  });

  it.each([
    [30, undefined, 30_000],
    [86_400, undefined, 3_600_000],
    [86_400, { max: '2m' }, 120_000],
    [0, undefined, 5000],
    ['soon', undefined, 5000],
  ])('with Retry-After %s and backoff %o opens for %d ms', async (seconds, backoff, expected) => {
    const story = circuitWith({ maxFails: 1, backoff, openIntervalFor: retryAfterHeader });
    expect(await intervals(story, 2, busy(seconds))).toEqual([expected, expected]);
  });

  it('takes a duration as text, and chooses for one opening only', async () => {
    const story = circuitWith({
      maxFails: 1,
      openIntervalFor: vi.fn().mockReturnValueOnce('250ms'),
    });
    expect(await intervals(story, 2)).toEqual([250, 5000]);
    expect(story.lines[0]).toContain('next probe in 250ms');
  });

  it('gets the value that isFailureResult judged', async () => {
    const { circuit } = circuitWith({
      maxFails: 1,
      isFailureResult: () => true,
      openIntervalFor: retryAfterHeader,
    });
    await circuit.execute(() => new Response(null, { headers: { 'Retry-After': '7' } }));
    expect(circuit.snapshot().retryAfterMs).toBe(7000);
  });

  it('is not asked when a success opens the circuit', async () => {
    const openIntervalFor = vi.fn();
    const { circuit, fail, succeed } = circuitWith({
      policy: 'failure-rate',
      minimumCalls: 2,
      openIntervalFor,
    });
    await fail();
    await succeed();
    expect(circuit.state).toBe('open');
    expect(openIntervalFor).not.toHaveBeenCalled();
  });

  it('that throws is logged, and the usual interval holds', async () => {
    const story = circuitWith({ maxFails: 1, openIntervalFor: (error) => error.no.such });
    expect(await intervals(story, 1)).toEqual([5000]);
    expect(story.lines[0]).toContain('error: Circuit "pay": openIntervalFor threw');
  });
});

describe('rampUp', () => {
  async function ramping() {
    const story = await halfOpenCircuit({ rampUp: '10s' });
    await story.succeed();
    const admitted = (calls) =>
      Array.from({ length: calls }, () => story.start()).filter((call) => call.admitted).length;
    return { ...story, admitted };
  }

  it('admits a share that rises evenly from 10 % to all', async () => {
    const { circuit, clock, admitted } = await ramping();
    expect([admitted(1), admitted(9), admitted(1), admitted(189)]).toEqual([1, 0, 1, 18]);
    expect(circuit.snapshot()).toMatchObject({
      state: 'closed',
      rampUpPercent: 10,
      retryAfterMs: 0,
    });
    clock.advance(5000);
    expect(admitted(200)).toBe(110);
    clock.advance(5000);
    expect(circuit.snapshot()).not.toHaveProperty('rampUpPercent');
    expect(admitted(200)).toBe(200);
    expect(clock.timers).toBe(0);
  });

  it('refuses with a short wait, and reads no clock once over', async () => {
    const { succeed, clock } = await ramping();
    expect(await succeed(2)).toMatchObject({ code: 'CIRCUIT_OPEN', retryAfterMs: 1000 });
    clock.advance(10_000);
    await succeed();
    const now = vi.spyOn(clock, 'now');
    await succeed();
    expect(now).not.toHaveBeenCalled();
  });

  it('opens again when the admitted calls fail', async () => {
    const { circuit, fail } = await ramping();
    await fail();
    expect(circuit.state).toBe('open');
  });

  it('counts a call that outlasts it', async () => {
    const { circuit, start, clock, succeed } = await ramping();
    const call = start();
    clock.advance(10_000);
    await succeed();
    await call.fail();
    expect(circuit.state).toBe('open');
  });

  it('ends at reset, and when the option is taken away, but not at other changes', async () => {
    const [one, other] = [await ramping(), await ramping()];
    one.circuit.reset();
    other.circuit.configure({ maxFails: 9 });
    expect(other.admitted(10)).toBe(1);
    other.circuit.configure({ rampUp: undefined });
    expect([one.admitted(10), other.admitted(10)]).toEqual([10, 10]);
  });
});
