import { describe, expect, it } from 'vitest';
import { ErrorWatch } from '../../../lib/circuit/adaptive/error-watch.js';
import { Pace } from '../../../lib/circuit/adaptive/pace.js';
import { times } from './parts.js';

const START = 50_000;
const watchOf = (fields = {}) => Object.assign(new ErrorWatch(), { wasLate: false }, fields);
const paceOf = (rate: number, fields = {}) => Pace.afterErrors(watchOf(fields), rate, START);
const recovery = (demand: number, relapses = 0, fields = {}) =>
  Pace.afterOutage(watchOf(fields), demand, START, relapses);
const hear = (pace: Pace, failed: boolean, now = START) => pace.hear(failed, pace.rate, 1000, now);

/** The natural logarithm of the rate's growth in the second up to `now`. */
function growthUntil(pace: Pace, now: number, latency = 20) {
  pace.advance(now - 1000, latency);
  const before = pace.rate;
  pace.advance(now, latency);
  return Math.log(pace.rate / before);
}

function spendAll(pace: Pace) {
  let calls = 0;
  for (; pace.hasToken && calls < 10_000; calls++) pace.spend();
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
    const pace = recovery(demand, relapses);
    expect(pace.rate).toBeCloseTo(rate);
    expect(growthUntil(pace, START + 1000)).toBeCloseTo(growth, 6);
  });

  it('from a queue is not slowed by having few calls', () => {
    const pace = recovery(1, 2, { wasLate: true });
    expect(pace.rate).toBe(1);
    expect(growthUntil(pace, START + 1000)).toBeCloseTo(0.3, 6);
  });

  it('has held after 15 successes, or a minute', () => {
    const pace = recovery(100);
    hear(pace, true);
    times(14, () => hear(pace, false));
    expect([59_999, 60_000].map((age) => pace.isOnProbation(START + age))).toEqual([true, false]);
    hear(pace, false);
    expect(pace.isOnProbation(START)).toBe(false);
    expect(paceOf(100).isOnProbation(START)).toBe(false);
  });

  it.each([
    ['one failure on a quiet circuit', 10, 0, 1],
    ['six among many calls', 3333, 0, 6],
    ['three where 4 % fail anyway', 200, 0.04, 3],
    ['five where a quarter do', 10, 0.25, 5],
  ])('stops rushing at %s', (_, demand, background, failures) => {
    const pace = recovery(demand, 0, { background });
    times(50, () => hear(pace, false));
    times(failures - 1, () => hear(pace, true));
    expect(pace.isRushing).toBe(true);
    hear(pace, true);
    expect(pace.isRushing).toBe(false);
  });

  it.each([
    [2, true],
    [1, false],
  ])(
    'where a quarter fail anyway, rushes on at %s successes a failure: %s',
    (successes, goesOn) => {
      const pace = recovery(10, 0, { background: 0.25 });
      times(20, () => [hear(pace, true), times(successes, () => hear(pace, false))]);
      expect(pace.isRushing).toBe(goesOn);
    },
  );
});

describe('a pace', () => {
  it.each([
    ['a tenth, when calls are few', 20, 0, 18],
    ['one call in a quarter of a second', 400, 0, 396],
    ['less when failures are slow to come', 400, 500, 399],
    ['nothing at its least', 0.15, 0, 0.15],
  ])('falls for a failure by %s', (_, rate, delay, after) => {
    const pace = paceOf(rate, { delay });
    hear(pace, true);
    expect(pace.rate).toBeCloseTo(after, 6);
  });

  it.each([
    [0, 0.02],
    [0.5, 1.04],
  ])('where %s fail anyway, rises for a success by %s of that', (background, share) => {
    const pace = paceOf(400, { background });
    hear(pace, false);
    expect(pace.rate).toBeCloseTo(400 + 4 * share, 6);
  });

  it('falls from twice the demand, if it was far above', () => {
    const pace = paceOf(5000);
    pace.hear(false, 200, 200, START);
    expect(pace.rate).toBeGreaterThan(5000);
    pace.hear(true, 200, 200, START);
    expect(pace.rate).toBeCloseTo(396, 6);
  });

  it('falls no further once there is ample room, and is undone if that does not help', () => {
    const pace = paceOf(200, { calls: 40, successes: 20 });
    pace.rate = 60;
    times(7, () => hear(pace, true));
    expect(pace.rate).toBe(60);
    hear(pace, false);
    expect(pace.rate).toBeGreaterThan(60);
    expect(times(2, () => hear(pace, false))).toEqual([undefined, 0.5]);
    expect(pace.rate).toBe(200);
    expect(pace.hear(true, 60, 1000, START)).toBeUndefined();
  });

  it.each([
    ['in spells of 1.3 s', 100, 20, 2600, 0.4],
    ['of two latencies, if longer', 100, 1300, 2600, 0.1],
    ['of the gap between calls, if longer', 0.25, 20, 1000, 0.1 / 16],
    ['to twelvefold a second', 1, 20, 7000, 2.5],
  ])('grows with the square of the calm, %s', (_, rate, latency, calm, growth) => {
    expect(growthUntil(paceOf(rate), START + calm, latency)).toBeCloseTo(growth, 6);
  });

  it('counts the calm from the last trouble', () => {
    const pace = paceOf(20);
    hear(pace, true, START + 1000);
    hear(pace, false, START + 2000);
    expect(growthUntil(pace, START + 3600)).toBeCloseTo(0.4, 6);
  });

  it('does not grow during failures in a row, nor without end', () => {
    const errors = watchOf();
    const pace = Pace.afterOutage(errors, 100, START, 0);
    errors.streak.extend(0);
    expect(growthUntil(pace, START + 1000)).toBeCloseTo(2.5);
    errors.streak.extend(0);
    expect(growthUntil(pace, START + 2000)).toBe(0);
    errors.streak.clear();
    pace.advance(START + 1e9, 20);
    expect(pace.rate).toBe(1e7);
  });
});

describe("a pace's burst", () => {
  /** Failures in a row keep the rate still. */
  const steady = (rate: number) => paceOf(rate, { streak: { length: 2 } });

  it('is one call at first', () => {
    expect(spendAll(steady(100))).toBe(1);
  });

  it.each([
    [100, 20],
    [4, 2],
  ])('at %s a second saves up to %s calls', (rate, burst) => {
    const pace = steady(rate);
    times(100, (step) => pace.advance(START + step * 100, 20));
    expect(spendAll(pace)).toBe(burst);
    pace.advance(START + 9900 + 1000 / rate, 20);
    expect(spendAll(pace)).toBe(1);
  });

  it.each([
    [false, 300],
    [true, 20],
  ])('keeps what a pause has earned, until a call fails (%s)', (failed, calls) => {
    const pace = steady(100);
    pace.advance(START + 3000, 20);
    pace.advance(START + 3001, 20);
    hear(pace, failed);
    expect(spendAll(pace)).toBe(calls);
  });
});
