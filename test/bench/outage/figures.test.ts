import { describe, expect, it } from 'vitest';
import { figuresOf, medianRun } from './figures.js';
import { LOAD, SETTINGS } from './parameters.js';
import { cellOf } from './tables.js';
import { TRIALS } from './trials.js';

/** Plays a trial against its model in virtual time, sending at most `rateAt(now)` calls a second. */
function play(trial, rateAt) {
  const dependency = { model: new trial.Model(), arrivals: [] as number[], transits: [0] };
  const calls: object[] = [];
  let credit = 0;
  for (let at = 0; at < trial.duration; at += 1000 / LOAD) {
    credit += Math.min(1, rateAt(at) / LOAD);
    let outcome = 'refused';
    if (credit >= 1) {
      credit--;
      dependency.arrivals.push(at);
      const { status, after } = dependency.model.answer(at);
      outcome = status === 200 && after < SETTINGS.timeout ? 'succeeded' : 'failed';
    }
    calls.push({ at, late: 0, took: 0, outcome });
  }
  return figuresOf(trial, dependency, [{ calls }]);
}

describe("the outage benchmark's figures", () => {
  it.each(Object.entries(TRIALS))(
    'are perfect in the %s for a client that knows the capacity',
    (_, trial) => {
      const { usefulWork, wastedCalls, relapses } = play(trial, trial.Model.capacityAt);
      expect([usefulWork, wastedCalls, relapses].map(Math.round)).toEqual([100, 0, 0]);
    },
  );

  it('hold the backlog of callers who left against a client that never holds back', () => {
    const figures = play(TRIALS.overload, () => LOAD);
    // 3,000 calls wait at the end. The queue then shrinks by 400 a second, to 450 ms' worth.
    expect(figures.fullServiceAfter).toBe(7);
    expect(figures.wastedCalls).toBeCloseTo(141, 0);
    expect(figures.usefulWork).toBeCloseTo(30, 0);
  });

  it('give the median and range of the runs, with what never happened as the worst', () => {
    const runs = [
      { usefulWork: 90, relapses: 0, fullServiceAfter: Infinity },
      { usefulWork: 10, relapses: 0, fullServiceAfter: 2 },
      { usefulWork: 50, relapses: 0, fullServiceAfter: 3.5 },
    ];
    expect(Object.keys(runs[0]).map((column) => cellOf(runs, column))).toEqual([
      '50.0 % (10.0–90.0)',
      '0',
      '3.5 s (2.0–not reached)',
    ]);
    expect(medianRun(runs)).toBe(runs[2]);
  });
});
