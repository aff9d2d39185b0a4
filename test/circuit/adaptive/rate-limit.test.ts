import { describe, expect, it } from 'vitest';
import { ErrorWatch } from '../../../lib/circuit/adaptive/error-watch.js';
import { RateLimit } from '../../../lib/circuit/adaptive/rate-limit.js';
import { times } from './parts.js';

const START = 50_000;
const watchOf = (fields = {}) => Object.assign(new ErrorWatch(), { wasLate: false }, fields);
const rateLimitOf = (rate: number, fields = {}) =>
  RateLimit.afterErrors(watchOf(fields), rate, START);
const recovery = (demand: number, relapses = 0, fields = {}) =>
  RateLimit.afterOutage(watchOf(fields), demand, START, relapses);
const record = (limiter: RateLimit, failed: boolean, now = START) =>
  limiter.record(failed, limiter.limit, 1000, now);

/** The natural logarithm of the rate's growth in the second up to `now`. */
function growthUntil(limiter: RateLimit, now: number, latency = 20) {
  limiter.advance(now - 1000, latency);
  const before = limiter.limit;
  limiter.advance(now, latency);
  return Math.log(limiter.limit / before);
}

function spendAll(limiter: RateLimit) {
  let calls = 0;
  for (; limiter.hasToken && calls < 10_000; calls++) limiter.spend();
  return calls;
}

describe('a recovery', () => {
  it.each([
    // demand, relapses, first rate, growth
    [100, 0, 30, 2.5],
    [100, 1, 10, 0.5],
    [100, 2, 4, 0.3],
    [100, 9, 4, 0.3],
    [1, 0, 1, 2.5],
    [1, 1, 0.2, 0.04],
    [1, 2, 0.15, 0.015],
  ])('at %s calls a second after %s relapses starts at %s', (demand, relapses, rate, growth) => {
    const limiter = recovery(demand, relapses);
    expect(limiter.limit).toBeCloseTo(rate);
    expect(growthUntil(limiter, START + 1000)).toBeCloseTo(growth, 6);
  });

  it('from a queue is not slowed by having few calls', () => {
    const limiter = recovery(1, 2, { wasLate: true });
    expect(limiter.limit).toBe(1);
    expect(growthUntil(limiter, START + 1000)).toBeCloseTo(0.3, 6);
  });

  it('has held after 15 successes, or a minute', () => {
    const limiter = recovery(100);
    record(limiter, true);
    times(14, () => record(limiter, false));
    expect([59_999, 60_000].map((age) => limiter.isOnProbation(START + age))).toEqual([
      true,
      false,
    ]);
    record(limiter, false);
    expect(limiter.isOnProbation(START)).toBe(false);
    expect(rateLimitOf(100).isOnProbation(START)).toBe(false);
  });

  it.each([
    ['one failure on a quiet circuit', 10, 0, 1],
    ['six among many calls', 3333, 0, 6],
    ['three where 4 % fail anyway', 200, 0.04, 3],
    ['five where a quarter do', 10, 0.25, 5],
  ])('stops rushing at %s', (_, demand, background, failures) => {
    const limiter = recovery(demand, 0, { background });
    times(50, () => record(limiter, false));
    times(failures - 1, () => record(limiter, true));
    expect(limiter.isRecovering).toBe(true);
    record(limiter, true);
    expect(limiter.isRecovering).toBe(false);
  });

  it.each([
    [2, true],
    [1, false],
  ])(
    'where a quarter fail anyway, rushes on at %s successes a failure: %s',
    (successes, goesOn) => {
      const limiter = recovery(10, 0, { background: 0.25 });
      times(20, () => [record(limiter, true), times(successes, () => record(limiter, false))]);
      expect(limiter.isRecovering).toBe(goesOn);
    },
  );
});

describe('a rate limit', () => {
  it.each([
    ['a tenth, when calls are few', 20, 0, 18],
    ['one call in a quarter of a second', 400, 0, 396],
    ['less when failures are slow to come', 400, 500, 399],
    ['nothing at its least', 0.15, 0, 0.15],
  ])('falls for a failure by %s', (_, rate, delay, after) => {
    const limiter = rateLimitOf(rate, { delay });
    record(limiter, true);
    expect(limiter.limit).toBeCloseTo(after, 6);
  });

  it.each([
    [0, 0.02],
    [0.5, 1.04],
  ])('where %s fail anyway, rises for a success by %s of that', (background, share) => {
    const limiter = rateLimitOf(400, { background });
    record(limiter, false);
    expect(limiter.limit).toBeCloseTo(400 + 4 * share, 6);
  });

  it('falls from twice the demand, if it was far above', () => {
    const limiter = rateLimitOf(5000);
    limiter.record(false, 200, 200, START);
    expect(limiter.limit).toBeGreaterThan(5000);
    limiter.record(true, 200, 200, START);
    expect(limiter.limit).toBeCloseTo(396, 6);
  });

  it('falls no further once there is ample room, and is undone if that does not help', () => {
    const limiter = rateLimitOf(200, { calls: 40, successes: 20 });
    limiter.limit = 60;
    times(7, () => record(limiter, true));
    expect(limiter.limit).toBe(60);
    record(limiter, false);
    expect(limiter.limit).toBeGreaterThan(60);
    expect(times(2, () => record(limiter, false))).toEqual([undefined, 0.5]);
    expect(limiter.limit).toBe(200);
    expect(limiter.record(true, 60, 1000, START)).toBeUndefined();
  });

  it.each([
    ['in spells of 1.3 s', 100, 20, 2600, 0.4],
    ['of two latencies, if longer', 100, 1300, 2600, 0.1],
    ['of the gap between calls, if longer', 0.25, 20, 1000, 0.1 / 16],
    ['to twelvefold a second', 1, 20, 7000, 2.5],
  ])('grows with the square of the calm, %s', (_, rate, latency, calm, growth) => {
    expect(growthUntil(rateLimitOf(rate), START + calm, latency)).toBeCloseTo(growth, 6);
  });

  it('counts the calm from the last trouble', () => {
    const limiter = rateLimitOf(20);
    record(limiter, true, START + 1000);
    record(limiter, false, START + 2000);
    expect(growthUntil(limiter, START + 3600)).toBeCloseTo(0.4, 6);
  });

  it('does not grow during failures in a row, nor without end', () => {
    const errors = watchOf();
    const limiter = RateLimit.afterOutage(errors, 100, START, 0);
    errors.streak.extend(0);
    expect(growthUntil(limiter, START + 1000)).toBeCloseTo(2.5);
    errors.streak.extend(0);
    expect(growthUntil(limiter, START + 2000)).toBe(0);
    errors.streak.clear();
    limiter.advance(START + 1e9, 20);
    expect(limiter.limit).toBe(1e7);
  });
});

describe("a rate limit's burst", () => {
  /** Failures in a row keep the rate still. */
  const steady = (rate: number) => rateLimitOf(rate, { streak: { length: 2 } });

  it('is one call at first', () => {
    expect(spendAll(steady(100))).toBe(1);
  });

  it.each([
    [100, 20],
    [4, 2],
  ])('at %s a second saves up to %s calls', (rate, burst) => {
    const limiter = steady(rate);
    times(100, (step) => limiter.advance(START + step * 100, 20));
    expect(spendAll(limiter)).toBe(burst);
    limiter.advance(START + 9900 + 1000 / rate, 20);
    expect(spendAll(limiter)).toBe(1);
  });

  it.each([
    [false, 300],
    [true, 20],
  ])('keeps what a pause has earned, until a call fails (%s)', (failed, calls) => {
    const limiter = steady(100);
    limiter.advance(START + 3000, 20);
    limiter.advance(START + 3001, 20);
    record(limiter, failed);
    expect(spendAll(limiter)).toBe(calls);
  });
});
