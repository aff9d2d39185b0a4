import { describe, expect, it } from 'vitest';
import { knowing, ours } from './clients.js';
import { errorShare, loadRatio, STEADY_ERRORS, TARGETS } from './retry-scores.js';
import { RetryTrial } from './retry-trial.js';
import { namesOf, scoreScenario } from './scores.js';
import { ADAPTIVE, ATTEMPTS, FAILURE_RATE } from './settings.js';
import { Trial } from './trial.js';

// Seeds of 150 to 300 calls a second in all, with short troubles, so that the suite stays quick.
const SEEDS = [1, 6, 22];

async function score(scenario, subject, options?) {
  const runs: object[] = [];
  for (const seed of SEEDS) {
    const run = (create) => new Trial(scenario, seed, options).run(create);
    runs.push({ knowing: await run(knowing), subject: await run(subject) });
  }
  return scoreScenario(runs, 'subject');
}

describe('the simulated scenarios', () => {
  const adaptive = ours({ policy: 'adaptive' });

  it.each(namesOf('healthy'))('%s: the adaptive policy lets calls pass', async (scenario) => {
    const { refused } = await score(scenario, adaptive, { mostCalls: 4000 });
    expect(refused.mean).toBeLessThan(0.02);
  });

  it.each(namesOf('trouble'))('%s: it gets most of the useful work', async (scenario) => {
    const { useful, wastedOfAll, collapses } = await score(scenario, adaptive);
    expect(useful.mean).toBeGreaterThan(0.9);
    expect(wastedOfAll).toBeLessThan(scenario === 'blip' ? 0.4 : 0.12);
    expect(collapses).toBeLessThanOrEqual(1);
  });

  it.each(['a surge on a pool that has just started', 'surge', 'cut, with a queue'])(
    '%s: admitted calls wait under a quarter of the timeout',
    async (scenario) => {
      const trial = new Trial(scenario, 7);
      expect((await trial.run(adaptive)).longWait).toBeLessThan(1);
    },
  );

  it.each([1, 6])('an autoscaled service: it does not let go (seed %s)', async (seed) => {
    const run = (create) => new Trial('an autoscaled service', seed).run(create);
    const runs = [{ knowing: await run(knowing), subject: await run(adaptive) }];
    const { useful, collapses } = scoreScenario(runs, 'subject');
    expect(useful.mean).toBeGreaterThan(0.85);
    expect(collapses).toBe(0);
  });

  it('a pool that slows down: it holds on once the queue has timed out', async () => {
    const run = (create) =>
      new Trial('a pool that slows down', 86, { mostCalls: 12_000 }).run(create);
    const runs = [{ knowing: await run(knowing), subject: await run(adaptive) }];
    expect(scoreScenario(runs, 'subject').useful.mean).toBeGreaterThan(0.75);
  });

  it('are hard on a circuit that refuses nothing', async () => {
    const inert = ours({ observeOnly: true });
    expect((await score('cut, with a queue', inert)).useful.mean).toBeLessThan(0.8);
    expect((await score('cold restart', inert)).collapses).toBeGreaterThan(5);
    expect((await score('down', inert)).wastedOfAll).toBe(1);
  }, 300_000);

  it('give the same figures for the same seed', async () => {
    const run = () => new Trial('cut, with 429s', 1).run(adaptive);
    expect(await run()).toEqual(await run());
  });
});

describe.each([ADAPTIVE, FAILURE_RATE])('retries under the $policy policy', (options) => {
  async function runsOf(scenario) {
    const runs: object[] = [];
    for (const seed of [1, 22]) {
      const run = (retry?) => new RetryTrial(scenario, seed).run(ours(options, { retry }));
      runs.push({ plain: await run(), retrying: await run(ATTEMPTS) });
    }
    return runs;
  }

  it('hide independent errors from callers', async () => {
    expect(errorShare(await runsOf(STEADY_ERRORS)).pooled).toBeLessThan(TARGETS.errorShare);
  }, 300_000);

  it.each(['down', 'surge'])(
    'add little to the load: %s',
    async (scenario) => {
      expect(loadRatio(await runsOf(scenario)).pooled).toBeLessThanOrEqual(TARGETS.loadRatio);
    },
    60_000,
  );
});
