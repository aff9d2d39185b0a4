import { describe, expect, it } from 'vitest';
import { evenSchedule, surgeSchedule } from './schedules.js';
import { TRIALS } from './trials.js';

describe("the outage benchmark's schedules", () => {
  it("have a model's clients take turns", () => {
    expect(evenSchedule({ duration: 60 }, 0)).toEqual([0, 20, 40]);
    expect(evenSchedule({ duration: 60 }, 7)).toEqual([17.5, 37.5, 57.5]);
  });

  it('repeat a surge for the same seed only', () => {
    const [first, again, other] = [1, 1, 2].map((seed) => surgeSchedule(TRIALS.postgres, seed));
    expect(again).toEqual(first);
    expect(other).not.toEqual(first);
  });

  it('give a surge Poisson arrivals at the rate of each phase', () => {
    const trial = {
      parameters: { load: 100, surge: 300 },
      troubleAt: 100_000,
      returnsAt: 200_000,
      duration: 300_000,
    };
    const times = surgeSchedule(trial, 1);
    [100, 300, 100].forEach((rate, phase) => {
      const some = times.filter((at) => Math.floor(at / 100_000) === phase);
      const longGaps = some.filter((at, index) => at - some[index - 1] > 1000 / rate);
      expect(some.length / 100 / rate).toBeCloseTo(1, 1);
      expect(longGaps.length / some.length).toBeCloseTo(1 / Math.E, 1);
    });
  });
});
