import { describe, expect, it } from 'vitest';
import { RateTrial } from '../../../lib/circuit/adaptive/rate-trial.js';
import { ErrorWatch } from '../../../lib/circuit/adaptive/error-watch.js';
import { times } from './parts.js';

/** How many times the step runs until it says yes. */
const until = (step: (index: number) => unknown) =>
  times(1000, (index) => index).findIndex((index) => step(index)) + 1 || Infinity;

describe('errors are rising', () => {
  it.each([
    [1, 0, 5],
    [100, 0, 7],
    [1, 100, 17],
  ])('at %s calls a second with %s running, after %s failures', (demand, running, failures) => {
    const watch = new ErrorWatch();
    times(50, () => watch.isRising(false, demand, running));
    expect(until(() => watch.isRising(true, demand, running))).toBe(failures);
    expect(watch).toMatchObject({ calls: failures, successes: 0, background: 0 });
  });

  it('when a quarter of the calls fail, and not when a seventh do', () => {
    const risesAfter = (nth: number) => {
      const watch = new ErrorWatch();
      return until((index) => watch.isRising(index % nth === 0, 1, 0));
    };
    expect(risesAfter(4)).toBeLessThan(50);
    expect(risesAfter(7)).toBe(Infinity);
  });

  it('from the first failure that successes have not made up for', () => {
    const watch = new ErrorWatch();
    watch.isRising(true, 1, 0);
    times(5, () => watch.isRising(false, 1, 0));
    expect(watch).toMatchObject({ calls: 6, successes: 5 });
    watch.isRising(false, 1, 0);
    expect(watch).toMatchObject({ calls: 0, successes: 0 });
  });
});

describe("the dependency's own share of errors", () => {
  it('is an average of a hundred calls, and a tenth at most until it is tested', () => {
    const watch = new ErrorWatch();
    watch.isRising(true, 1, 0);
    expect(watch.background).toBeCloseTo(0.01, 6);
    times(701, (index) => watch.isRising(index % 7 === 0, 1, 0));
    expect(watch.background).toBe(0.1);
  });

  it('is what a test found, from where it moves quickly', () => {
    const watch = new ErrorWatch();
    watch.isRising(true, 1, 0);
    watch.tolerate(0.5, 100, 0);
    expect(watch.calls).toBe(0);
    watch.isRising(true, 1, 0);
    expect(watch.background).toBeCloseTo(0.5 + 0.5 / 31, 6);
    expect(until((index) => watch.isRising(index % 2 === 0, 1, 0))).toBe(Infinity);
  });

  const secondsTolerated = (watch: ErrorWatch, demand: number, now = 0) => {
    watch.tolerate(0.5, demand, now);
    return until((index) => (watch.expireTolerance((index + 1) * 1000), watch.background === 0));
  };

  it('is tested again ever more rarely', () => {
    const watch = new ErrorWatch();
    expect(times(6, () => secondsTolerated(watch, 100))).toEqual([16, 32, 64, 128, 256, 256]);
  });

  it.each([
    [25, 0, 16],
    [24, 0, 32],
    [1, 0, 512],
    [100, 8000, 24],
    [100, 15_999, 24],
  ])('at %s calls a second, found at %s ms, is tested at second %s', (demand, now, second) => {
    expect(secondsTolerated(new ErrorWatch(), demand, now)).toBe(second);
  });

  it('needs no test once it is a tenth, and the next trouble starts afresh', () => {
    const watch = new ErrorWatch();
    watch.tolerate(0.1, 100, 0);
    watch.expireTolerance(16_000);
    expect(watch.background).toBe(0.1);
    expect(secondsTolerated(watch, 100)).toBe(16);
  });
});

describe('a cut of the rate', () => {
  /** Half of 40 calls succeeded at 200 a second. */
  const serving100 = () => new RateTrial(40, 20, 20 * 200);
  const record = (trial: RateTrial, outcomes: string, rate: number, window = 10) =>
    outcomes.split('').map((outcome) => trial.record(outcome === 'x', rate, window));
  const verdictAt = (...args: Parameters<typeof hear>) =>
    record(...args).findIndex((share) => share !== undefined) + 1;

  it('leaves ample room under 70 % of the output, which twelve successes show', () => {
    expect([69, 70].map((rate) => serving100().hasAmpleRoom(rate))).toEqual([true, false]);
    const trial = new RateTrial();
    record(trial, 'x'.repeat(12) + '.'.repeat(11), 200);
    expect(trial.hasAmpleRoom(1)).toBe(false);
    record(trial, '.', 200);
    expect([trial.output, trial.hasAmpleRoom(1)]).toEqual([100, true]);
  });

  it.each([
    ['half', 'x.'.repeat(10), 94, 10, 7],
    ['half, in a larger window', 'x.'.repeat(10), 94, 40, 15],
    ['a tenth, at ample room', 'x.........'.repeat(9), 50, 10, 31],
    ['all but three', 'xxxxxxxx...', 94, 10, 11],
  ])('has not helped if %s fail', (_, outcomes, rate, window, calls) => {
    expect(verdictAt(serving100(), outcomes, rate, window)).toBe(calls);
  });

  it.each([
    ['a tenth fail', 'x.........'.repeat(9), 94],
    ['all fail', 'x'.repeat(50), 94],
    ['the rate leaves no room', 'x.'.repeat(20), 200],
  ])('is not judged if %s', (_, outcomes, rate) => {
    expect(verdictAt(serving100(), outcomes, rate)).toBe(0);
  });

  it('is judged once the output is known', () => {
    expect(verdictAt(new RateTrial(22, 11, 11 * 200), '.xxxx...', 80)).toBe(8);
    expect(verdictAt(new RateTrial(22, 11, 11 * 200), 'xxxxxx...', 20)).toBe(0);
  });

  it('gives the lesser share of those before and since', () => {
    expect(record(serving100(), 'xxxxxxx...', 90).at(-1)).toBe(0.5);
    expect(record(new RateTrial(100, 20, 10_000), '..........x..x..x..x', 50).at(-1)).toBe(0.4);
  });

  it('starts over at a call that had no room', () => {
    const trial = serving100();
    record(trial, 'x.x.x.', 80);
    record(trial, '.', 95);
    expect(verdictAt(trial, 'x.'.repeat(10), 80)).toBe(7);
  });

  it('takes the output from calls that had no room, and halves their weight after 40 windows', () => {
    const trial = new RateTrial(400, 200, 40_000);
    record(trial, '....', 50);
    expect(trial.output).toBe(100);
    record(trial, '.', 501);
    expect(trial.output).toBe(101);
    record(trial, 'x', 501);
    expect(trial.output).toBeCloseTo(40_501 / 2 / 201.5, 6);
    expect(record(trial, 'xxxxxxx...', 90).at(-1)).toBeCloseTo(1 - 100.5 / 201.5, 6);
  });
});
