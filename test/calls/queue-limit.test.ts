import { Policy } from 'nestjs-circuit-breaker';
import { describe, expect, it } from 'vitest';
import { circuitWith, outcomeOf } from '../support/circuit.js';
import { settle } from '../support/time.js';
import { trafficOn } from '../support/traffic.js';

/** An adaptive circuit that holds calls to a dependency's 40 a second. */
async function limited(options = {}) {
  const story = circuitWith({ policy: Policy.Adaptive, timeout: '1s' });
  const traffic = trafficOn(story.clock);
  await traffic.load(story.circuit, traffic.healthy, 2);
  const dependency = traffic.throttled(40);
  await traffic.load(story.circuit, dependency, 5);
  expect(story.circuit.snapshot().limit?.cause).toBe('errors');
  story.circuit.configure(options);
  const burst = (length, work = dependency) =>
    Array.from({ length }, () => outcomeOf(story.circuit.execute(work)));
  async function pass(milliseconds) {
    for (let passed = 0; passed < milliseconds; passed += 5) {
      story.clock.advance(5);
      await settle();
    }
  }
  return { ...story, ...traffic, burst, pass };
}

const refusals = (outcomes) => outcomes.filter(({ code }) => code === 'CIRCUIT_BUSY');

describe('a queued call that is over the adaptive limit at its turn', () => {
  it('goes on waiting', async () => {
    const { burst, pass, after } = await limited({ maxConcurrent: 2, maxQueued: 100 });
    await pass(100);
    const calls = burst(40, () => after(1));
    await pass(200);
    const early = await Promise.race([calls.at(-1), settle().then(() => 'waiting')]);
    await pass(1500);
    expect([early, refusals(await Promise.all(calls))]).toEqual(['waiting', []]);
  });

  it('is refused when its queueTimeout runs out', async () => {
    const options = { maxConcurrent: 2, maxQueued: 100, queueTimeout: 300 };
    const { burst, pass, after, circuit } = await limited(options);
    await pass(100);
    const calls = burst(100, () => after(1));
    await pass(295);
    expect(circuit.snapshot().queued).toBeGreaterThan(50);
    await pass(10);
    expect(refusals(await Promise.all(calls)).length).toBeGreaterThan(50);
  });
});

describe("a busy refusal's retryAfterMs", () => {
  it('is the time between the calls that a rate limit lets through', async () => {
    const { burst, pass, circuit } = await limited();
    const calls = burst(50);
    const rate = circuit.snapshot().limit?.rate ?? 0;
    await pass(100);
    const { retryAfterMs } = refusals(await Promise.all(calls)).at(-1);
    expect(Math.abs(retryAfterMs - 1000 / rate)).toBeLessThan(2);
  });

  it('is how long a slot has lately taken to come free, and 1 s until that is known', async () => {
    const { start, clock } = circuitWith({ maxConcurrent: 1 });
    const waits: number[] = [];
    for (let round = 0; round < 2; round++) {
      const running = start();
      waits.push((await start().result).retryAfterMs);
      clock.advance(3000);
      waits.push((await start().result).retryAfterMs);
      clock.advance(5000);
      await running.succeed();
    }
    expect(waits).toEqual([1000, 1000, 8000, 5000]);
  });
});
