import { writeFileSync } from 'node:fs';
import { Redis } from 'ioredis';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { hasRedis } from '../support/fleet.js';
import { RedisServer } from '../support/redis-server.js';
import type { Instance } from './simulation/instance.js';
import { OPEN_INTERVAL, TARGETS, World } from './simulation/world.js';

// npm run simulate is the long run. To replay one world: SEED=17 RUNS=1 STORY=story.txt npm run simulate
const first = Number(process.env.SEED ?? 1);
const seeds = Array.from({ length: Number(process.env.RUNS ?? 5) }, (_, index) => first + index);
// A rollback to an earlier copy of a reset that was offered again.
if (process.env.RUNS === undefined) seeds.push(193);
const INTERVALS = 6;

function showing(instance: Instance) {
  return TARGETS.map((key) => {
    const { state, forced } = instance.at(key).snapshot();
    if (forced) return state === 'open' ? 'forceOpen' : 'forceClosed';
    return state === 'closed' ? 'reset' : state;
  }).join();
}

describe.runIf(hasRedis)('a simulated fleet', () => {
  const server = new RedisServer();
  let redis: Redis;
  beforeAll(async () => void (redis = new Redis((await server.start()).port, '127.0.0.1')));
  afterAll(() => (redis.disconnect(), server.kill()));

  it.for(seeds)('keeps its word once the faults of seed %d stop', async (seed, test) => {
    await redis.flushall();
    const world = new World(seed, redis);
    const { timeline, network, options } = world;
    const { STORY } = process.env;
    if (STORY) test.onTestFinished(() => writeFileSync(STORY, world.tell()));

    await timeline.run(500);
    for (let round = 0; round < 4; round++) {
      network.isFaulty = true;
      for (let step = 0; step < 14; step++) {
        await world.disturb();
        await timeline.run(timeline.between(20, 500));
      }
      network.isFaulty = world.isDown = false;
      world.cutOff = undefined;
      await timeline.run(12_000);
      // An opening that no instance followed has nobody to probe it, and ends by their successes.
      if (options.quorum === undefined && (await network.store.hasOpening())) {
        await timeline.run(32_000);
      }

      // All agree, the last action holds, and nothing else is open against a healthy dependency.
      const witness = world.start(false);
      await timeline.run(100);
      const shown = [...new Set(world.instances.map(showing))];
      expect(
        shown,
        world.instances.map((each) => `${each.name} ${showing(each)}`).join('; '),
      ).toHaveLength(1);
      expect(world.allowedOutcomes()).toContain(shown[0]);
      expect(world.instances.map(({ pay }) => pay.snapshot().store)).not.toContain('unreachable');
      witness.die();
    }

    const newcomer = world.start(false);
    await timeline.run(100);

    // One instance that is cut off opens, and by default stops no other that has calls.
    if (options.quorum === undefined) {
      world.act(newcomer, undefined, 'reset');
      await timeline.run(3000);
      const [sick, ...healthy] = world.instances;
      const refused = () => healthy.map(({ pay }) => pay.snapshot().calls.refused);
      const refusedBefore = refused();
      world.cutOff = sick;
      await timeline.run(8000);
      expect(sick.pay.state).not.toBe('closed');
      expect(refused()).toEqual(refusedBefore);
    }

    // The fleet opens as one, and probes within its limit.
    if (options.quorum !== undefined) world.act(newcomer, undefined, 'reset');
    world.isDown = true;
    await timeline.run(6000);
    expect(newcomer.pay.state).not.toBe('closed');
    const before = world.reached;
    await timeline.run(INTERVALS * OPEN_INTERVAL);
    expect(world.reached - before).toBeGreaterThan(0);
    expect(world.reached - before).toBeLessThanOrEqual(INTERVALS * options.halfOpenCalls);

    expect(network.store.violations).toEqual([]);
    expect(await network.store.failures()).toBeGreaterThan(0);
    expect(await network.store.failures()).toBeLessThanOrEqual(world.countedFailures);
  });
});
