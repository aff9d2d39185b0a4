import { type CreateCircuitOptionsInput, Policy } from 'nestjs-circuit-breaker';
import { expect } from 'vitest';
import { circuitWith, collect } from '../../support/circuit.js';
import { trafficOn } from '../../support/traffic.js';

/** After two healthy seconds of 100 calls each, unless `warmUp` says otherwise. */
export async function adaptive(options: CreateCircuitOptionsInput = {}, warmUp = 2) {
  const story = circuitWith({ policy: Policy.Adaptive, timeout: '1s', ...options });
  const traffic = trafficOn(story.clock);
  const run = (dependency, seconds, rate?) =>
    traffic.load(story.circuit, dependency, seconds, rate);
  await run(traffic.healthy, warmUp);
  const states = collect(story.circuit.state$).values;
  const runUntil = async (state, dependency) => {
    for (let step = 0; story.circuit.state !== state; step++) {
      expect(step).toBeLessThan(3000);
      await run(dependency, 0.01);
    }
  };
  return {
    ...story,
    ...traffic,
    run,
    runUntil,
    states,
    limit: () => story.circuit.snapshot().limit,
  };
}
