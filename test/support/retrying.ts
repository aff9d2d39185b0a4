import type { CallOptions, CreateCircuitOptionsInput } from 'nestjs-circuit-breaker';
import { vi } from 'vitest';
import { circuitWith, outcomeOf } from './circuit.js';
import { type Clock, settle } from './time.js';

/** Lets every wait run out, one by one, and the promises between them run. */
export async function runOut(clock: Clock, until = 60_000) {
  for (await settle(); clock.actions.length > 0; await settle()) {
    const due = (clock.actions[0] as any).delay;
    if (due > until) return;
    clock.advance(Math.max(0, due - clock.now()));
  }
}

/** Makes each wait as long as it may be, or this share of that. */
export const fixJitter = (share = 1) => vi.spyOn(Math, 'random').mockReturnValue(share);

/** Gives the outcomes in turn, and then `'ok'`. An `Error` is thrown, and a function is run. */
export function script(...outcomes: unknown[]) {
  const work = vi.fn(async (...args: any[]) => {
    const outcome = outcomes.length > 0 ? outcomes.shift() : 'ok';
    if (outcome instanceof Error) throw outcome;
    return typeof outcome === 'function' ? outcome(...args) : outcome;
  });
  return work;
}

export const errors = (count: number) =>
  Array.from({ length: count }, (_, index) => new Error(`attempt ${index + 1}`));

export const failing = () => vi.fn(() => Promise.reject(new Error('down')));

export const hang = () => new Promise<never>(() => undefined);

/** A circuit that stays closed unless the options say otherwise. */
export function retrying(options: CreateCircuitOptionsInput = {}) {
  const story = circuitWith({ maxFails: 1e6, ...options });
  const begin = (work, retry: CallOptions['retry'] = 3, signal?: AbortSignal) =>
    outcomeOf(story.circuit.execute(work, { retry, signal }));
  return {
    ...story,
    begin,
    async call(...args: Parameters<typeof begin>) {
      const result = begin(...args);
      await runOut(story.clock, story.clock.now() + 20_000);
      return result;
    },
    retries: () => story.circuit.snapshot().retries,
    calls: () => story.circuit.snapshot().calls,
  };
}
