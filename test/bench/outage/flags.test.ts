import { describe, expect, it } from 'vitest';
import { readFlags } from './flags.js';

describe("the outage benchmark's command line", () => {
  it('runs everything three times, unless told otherwise', () => {
    expect(readFlags([])).toMatchObject({
      runs: 3,
      trials: ['outage', 'overload'],
      isPartial: false,
    });
    expect(readFlags(['--runs', '1', 'ours, adaptive', 'overload'])).toMatchObject({
      runs: 1,
      trials: ['overload'],
      breakers: ['ours, adaptive'],
      isPartial: true,
    });
  });

  it('names a mistake', () => {
    expect(() => readFlags(['possum'])).toThrow('There is no trial or breaker "possum".');
    expect(() => readFlags(['--runs', '0'])).toThrow('--runs cannot be "0".');
  });
});
