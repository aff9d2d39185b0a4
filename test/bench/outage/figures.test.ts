import { describe, expect, it } from 'vitest';
import { figuresOf, medianRun, surgeFiguresOf } from './figures.js';
import { LOAD, SETTINGS } from './parameters.js';
import { cellOf } from './tables.js';
import { MODEL_TRIALS, TRIALS } from './trials.js';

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
  it.each(Object.entries(MODEL_TRIALS))(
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

describe('the figures of a surge on a real server', () => {
  const trial = { troubleAt: 1000, returnsAt: 2000, capacity: 8 };
  const figuresFor = (calls: [number, number, string][], openedAt?: number) =>
    surgeFiguresOf(trial, {
      calls: calls.map(([at, took, outcome]) => ({ at, took, outcome, late: 0 })),
      openedAt,
    });

  it('count the successes that ended in it against the capacity', () => {
    const ends = [999, 1000, 1050, 1999, 2000];
    const figures = figuresFor([
      ...ends.map((end): [number, number, string] => [end - 100, 100, 'succeeded']),
      [1500, 1, 'failed'],
    ]);
    expect(figures.capacityUsed).toBe(37.5);
  });

  it('count the failures from its start, and the refusals from its end', () => {
    const figures = figuresFor([
      [999, 500, 'failed'],
      [1000, 500, 'failed'],
      [1100, 50, 'succeeded'],
      [1200, 0, 'refused'],
      [1999, 0, 'refused'],
      [2000, 0, 'refused'],
      [2500, 500, 'failed'],
    ]);
    expect(figures).toMatchObject({ failedCalls: 2, wastedCalls: 50, refusedAfter: 1 });
  });

  it('time the calls that were admitted in it, however they ended', () => {
    const figures = figuresFor([
      [900, 1, 'succeeded'],
      [1000, 0, 'refused'],
      [1001, 0, 'refused'],
      [1100, 60, 'succeeded'],
      [1200, 80, 'succeeded'],
      [1300, 500, 'failed'],
      [2000, 900, 'failed'],
    ]);
    expect(figures).toMatchObject({ admittedLatency: 80, admittedLatencyP90: 500 });
    expect(cellOf([figuresFor([[1000, 0, 'refused']])], 'admittedLatency')).toBe('none');
  });

  it('say in how many runs the circuit opened', () => {
    const runs = [undefined, 1200, undefined].map((openedAt) => figuresFor([], openedAt));
    expect(cellOf(runs, 'opened')).toBe('1 of 3');
  });

  it('take the capacity from the settings of each server', () => {
    const { limit_req, limit_conn, postgres } = TRIALS;
    expect([limit_req.capacity, limit_conn.capacity, postgres.capacity]).toEqual([
      1220, 1200, 2400,
    ]);
  });
});
