import { describe, expect, it } from 'vitest';
import { ConcurrencyLimit } from '../../../lib/circuit/adaptive/concurrency-limit.js';
import { ConcurrencyTrial } from '../../../lib/circuit/adaptive/concurrency-trial.js';
import { latencyOf, times } from './parts.js';

/** Calls are late after 250 ms, and the target is 580 ms. */
function capAfter({ last = 300, count = 100, latePlace = 25 } = {}) {
  return new ConcurrencyLimit(
    { count, latePlace } as any,
    Object.assign(latencyOf(1000, 20), { last }),
  );
}
const capOf = (limit: number) => Object.assign(capAfter(), { limit });
const call = (place: number, cap?: number, isOnTrial = false): any => ({ place, cap, isOnTrial });

describe('a new cap', () => {
  it('is the place in line that would meet the target', () => {
    expect(capAfter({ last: 125 }).limit).toBeCloseTo(58);
    expect(capAfter({ latePlace: 0 }).limit).toBe(1);
  });

  it('after a sudden change keeps the calls that run, and takes no word from them', () => {
    const cap = capAfter({ last: 124 });
    cap.recordTimeout(call(10));
    expect(cap.limit).toBe(100);
    cap.recordTimeout(call(10, 100));
    expect(cap.limit).toBeLessThan(100);
  });
});

describe('a cap', () => {
  it.each([
    [3, 2, 100],
    [3, 3, 0],
    [2.5, 2, 50],
    [0.25, 0, 25],
  ])('of %s with %s running admits %s of 100 calls', (limit, running, admitted) => {
    const cap = capOf(limit);
    expect(times(100, () => cap.admits(running, 0)).filter(Boolean)).toHaveLength(admitted);
  });

  it('neither saves up room that it had, nor owes room that it lacked', () => {
    const cap = capOf(2.5);
    expect([0, 0, 9, 2, 2].map((running) => cap.admits(running, 0))).toEqual([
      ...[true, true, false],
      ...[false, true],
    ]);
  });

  it.each([
    ['halves in a round of answers that took twice the target', 40, call(40, 40), 1160, 0.5, 40],
    ['doubles in a round that took half', 40, call(40, 40), 290, 2, 40],
    ['grows eightfold at most', 40, call(40, 40), 0, 8, 40],
    ['takes ten answers for a round, if it is small', 4, call(4, 4), 1160, 0.5, 10],
    ['judges a canary by the cap and not its place', 40, call(90, 40), 1160, 0.5, 40],
    ['judges a call from before it by its place', 40, call(20), 1160, 0.25, 40],
    ['is not cut by a quick call that did not fill it', 40, call(5, 40), 579, 1, 40],
    ['is cut by such a call at the target', 40, call(5, 40), 580, 1 / 8, 40],
  ])('%s', (_, limit, sample, took, change, round) => {
    const cap = capOf(limit);
    cap.recordSuccess(sample, took);
    expect((cap.limit / limit) ** round).toBeCloseTo(change, 6);
  });

  it('takes a timeout for 1.3 times as long, and lets one call in ten pass whatever comes', () => {
    const cap = capOf(40);
    cap.recordTimeout(call(40, 40));
    expect((cap.limit / 40) ** 40).toBeCloseTo(580 / 1300, 6);
    times(500, () => cap.recordTimeout(call(1, cap.limit)));
    expect(cap.limit).toBe(0.1);
  });
});

describe('a cap is found useless', () => {
  const verdicts = (cap: ConcurrencyLimit, count: number, sample, took: number) =>
    times(count, () => cap.recordSuccess(sample, took)).filter((anyway) => anyway !== undefined);

  it('by ten slow answers in a row at half of the last cap that worked', () => {
    const cap = capAfter({ last: 20, count: 100 });
    expect(verdicts(cap, 20, call(51, 100), 700)).toEqual([]);
    expect(verdicts(cap, 20, call(50), 700)).toEqual([]);
    expect(verdicts(cap, 10, call(50, 100), 700)).toEqual([700]);
  });

  it('not if an answer on target comes between', () => {
    const cap = capAfter();
    verdicts(cap, 9, call(1, 58), 700);
    cap.recordSuccess(call(1, 58), 580);
    expect(verdicts(cap, 9, call(1, 58), 700)).toEqual([]);
  });

  it('by calls that ran alone, when it is as small as one', () => {
    expect(verdicts(capAfter({ latePlace: 0 }), 10, call(1, 1), 700)).toEqual([700]);
  });

  it.each([
    ['slow calls that filled it', call(58, 58), 406, true],
    ['calls that did not fill it', call(57, 58), 700, false],
    ['calls from before it', call(58), 700, false],
    ['calls well within the target', call(58, 58), 405, false],
  ])('by a trial, which %s call for: %#', (_, sample, took, isTried) => {
    const cap = capAfter();
    cap.recordSuccess(sample, took);
    cap.limit = 58;
    expect([cap.admits(28, 0), cap.admits(29, 0)]).toEqual([true, !isTried]);
    const next = call(1);
    cap.mark(next);
    expect(next).toEqual(call(1, isTried ? 29 : 58, isTried));
  });

  it('when even quick calls are no quicker at half the cap', () => {
    const cap = capAfter();
    verdicts(cap, 10, call(58, 58), 450);
    expect(verdicts(cap, 10, call(29, 29, true), 400)).toEqual([450]);
  });
});

describe("a cap's trial", () => {
  /** The timeouts, of the first hundred, during which the cap is halved. */
  const onAt = (trial: ConcurrencyTrial, cap = 3) =>
    times(100, (index) => index).filter((index) => trial.isOn(index * 500, 500, cap));
  const round = (trial: ConcurrencyTrial, whole: number, halved: number) => {
    times(10, () => trial.record(whole, false));
    return times(10, () => trial.record(halved, true));
  };

  it('lasts two timeouts in six, and in 48 for a cap under three', () => {
    const trial = new ConcurrencyTrial();
    expect(onAt(trial)).toEqual([]);
    trial.record(600, false);
    expect(onAt(trial).slice(0, 5)).toEqual([0, 1, 6, 7, 12]);
    expect(onAt(trial, 2.9)).toEqual([0, 1, 48, 49, 96, 97]);
  });

  it('comes half as often each time that it helped, down to one in 48', () => {
    const trial = new ConcurrencyTrial();
    const periods = times(4, () => {
      expect(round(trial, 1000, 820).filter(Boolean)).toEqual([]);
      trial.record(1000, false);
      return onAt(trial)[2];
    });
    expect(periods).toEqual([12, 24, 48, 48]);
  });

  it.each([
    [1000, 821, 1000],
    [600, 700, 700],
  ])('from %s to %s ms means that calls take %s ms anyway', (whole, halved, anyway) => {
    const trial = new ConcurrencyTrial();
    round(trial, 1000, 500);
    expect(round(trial, whole, halved)).toEqual([...times(9, () => undefined), anyway]);
  });
});
