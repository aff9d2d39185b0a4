import { describe, expect, it } from 'vitest';
import { readFlags } from './flags.js';

describe("the outage benchmark's command line", () => {
  it('runs everything three times, unless told otherwise', () => {
    expect(readFlags([])).toMatchObject({
      runs: 3,
      trials: ['outage', 'overload', 'limit_req', 'limit_conn', 'postgres'],
      isPartial: false,
    });
    expect(readFlags(['--runs', '1', 'ours, adaptive', 'overload'])).toMatchObject({
      runs: 1,
      trials: ['overload'],
      breakers: ['ours, adaptive'],
      isPartial: true,
    });
  });

  it('takes five breakers to a real server side by side, or those that are named', () => {
    const five = ['no breaker', 'opossum', 'cockatiel', 'ours', 'ours, adaptive'];
    expect(readFlags(['postgres'])).toMatchObject({ breakers: five, heats: { postgres: [five] } });
    expect(readFlags([]).heats).toMatchObject({
      outage: [{ length: 4 }, { length: 4 }],
      limit_req: [five],
    });
    expect(
      readFlags(['--together=1', '--seed=7', 'limit_conn', 'ours + rampUp', 'ours']),
    ).toMatchObject({
      seed: 7,
      heats: { limit_conn: [['ours'], ['ours + rampUp']] },
    });
  });

  it('draws the pictures without the real servers, but not without a model', () => {
    expect(readFlags(['outage', 'overload']).isPartial).toBe(false);
    expect(readFlags(['outage', 'postgres']).isPartial).toBe(true);
  });

  it('names a mistake', () => {
    expect(() => readFlags(['possum'])).toThrow('There is no trial or breaker "possum".');
    expect(() => readFlags(['--runs', '0'])).toThrow('--runs cannot be "0".');
    expect(() => readFlags(['--together', '0'])).toThrow('--together cannot be "0".');
    expect(() => readFlags(['--seed', 'x'])).toThrow('--seed cannot be "x".');
  });
});
