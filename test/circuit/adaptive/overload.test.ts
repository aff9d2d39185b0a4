import { describe, expect, it } from 'vitest';
import { knowing, ours } from '../../bench/scenarios/clients.js';
import { lagging, pool, quota } from '../../bench/scenarios/dependencies.js';
import { Trial } from '../../bench/scenarios/trial.js';

const adaptive = ours({ policy: 'adaptive' });

/** Poisson arrivals that rise by a `surge` for a while. Successes are a share of what there was room for. */
async function overload(setting, surge, dependency, seed = 1) {
  const scenario = {
    overrides: () => ({ instances: 1, spread: 0.5, timeout: 1000, start: 3000, ...setting }),
    build: (world, draw, time) => ({
      dependency: dependency(time, draw),
      surge: world.during(surge, 1),
    }),
  };
  const run = (client) => new Trial('overload', seed, { scenario }).run(client);
  const [best, { after, during }] = [await run(knowing), await run(adaptive)];
  return {
    useful: after.succeeded / best.after.succeeded,
    wasted: during.wasted / during.offered,
  };
}

describe('a pool that rejects what it has no place for', () => {
  it('is kept full, though calls come unevenly', async () => {
    const setting = { rate: 100, latency: 30, duration: 30_000 };
    const { useful, wasted } = await overload(setting, 4, (time) => pool(time, 8, { places: 0 }));
    expect(useful).toBeGreaterThan(0.97);
    expect(wasted).toBeLessThan(0.05);
  });

  it('stays limited, though the first measure of its errors is rough', async () => {
    const setting = { rate: 50, latency: 200, spread: 0, timeout: 500, duration: 6000, end: 9000 };
    for (let seed = 1; seed <= 20; seed++) {
      const { wasted } = await overload(setting, 6, (time) => pool(time, 20, { places: 0 }), seed);
      expect(wasted).toBeLessThan(0.2);
    }
  });
});

it.each([1000, 4000])(
  'errors that lag %s ms behind the load are limited, though calls overtake each other',
  async (lag) => {
    const setting = { rate: 150, latency: 80, spread: 0.8, timeout: 2000, duration: 40_000 };
    const { useful, wasted } = await overload(setting, 4, (time, draw) =>
      lagging(time, () => 0.3, draw, lag),
    );
    expect(useful).toBeGreaterThan(0.85);
    expect(wasted).toBeLessThan(0.35);
  },
);

it('lagging errors that reach nearly every call are limited, on a quiet circuit too', async () => {
  const setting = { rate: 8, latency: 30, duration: 60_000 };
  const dependency = (time, draw) => lagging(time, () => 0.012, draw, 1000, 0.95);
  for (let seed = 1; seed <= 3; seed++) {
    const { useful, wasted } = await overload(setting, 5, dependency, seed);
    expect(useful).toBeGreaterThan(0.85);
    expect(wasted).toBeLessThan(0.15);
  }
});

it('a quota for each second is limited, though nothing says when it resets', async () => {
  const setting = { rate: 40, latency: 30, duration: 60_000 };
  for (let seed = 1; seed <= 3; seed++) {
    const perSecond = (time) => quota(time, () => 0.1, 1000);
    const { useful, wasted } = await overload(setting, 5, perSecond, seed);
    expect(useful).toBeGreaterThan(0.9);
    expect(wasted).toBeLessThan(0.15);
  }
});

it.each([120, 135, 145])(
  'a cap is lifted when the dependency takes %s ms anyway, which is what the cap aims at',
  async (latency) => {
    const setting = { rate: 30, latency: 30, spread: 0.25, timeout: 1000, start: 10_000 };
    const scenario = {
      overrides: () => ({ ...setting, instances: 1, duration: 4000, end: 300_000 }),
      build(_, __, time) {
        const queue = pool(time, 1, { places: Infinity });
        const isQueueing = () => time.now >= 10_000 && time.now < 14_000;
        return {
          slowdown: (now) => (now < 10_000 ? 1 : (now < 14_000 ? 100 : latency) / 30),
          dependency: {
            hasRoom: () => true,
            receive: (call) => (isQueueing() ? queue.receive(call) : call.serve()),
          },
        };
      },
    };
    const { good } = await new Trial('overload', 1, { scenario }).run(adaptive);
    expect(good.refused).toBeGreaterThan(30);
    expect(good.refused / good.offered).toBeLessThan(0.12);
  },
);
