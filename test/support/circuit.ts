import {
  type Circuit,
  createCircuit,
  type CreateCircuitOptionsInput,
} from 'nestjs-circuit-breaker';
import type { Observable } from 'rxjs';
import { Clock, deferred } from './time.js';

export const boom = new Error('boom');

export function recordingLogger() {
  const lines: string[] = [];
  const level = (name) => (message) => lines.push(`${name}: ${message}`);
  return { lines, logger: { log: level('log'), warn: level('warn'), error: level('error') } };
}

/** What the caller got: a value, or an error. */
export const outcomeOf = (promise: PromiseLike<unknown>): Promise<any> =>
  Promise.resolve(promise).catch((error: unknown) => error);

export function collect<T>(source: Observable<T>) {
  const seen = { values: [] as T[], error: undefined as any, completed: false };
  const subscription = source.subscribe({
    next: (value) => seen.values.push(value),
    error: (error) => (seen.error = error),
    complete: () => (seen.completed = true),
  });
  return Object.assign(seen, { subscription });
}

/** Verbs for telling a circuit's story call by call. */
export function drive(circuit: Circuit) {
  const repeat = async (times, work) => {
    let last;
    for (let call = 0; call < times; call++) last = await outcomeOf(circuit.execute(work));
    return last;
  };
  return {
    circuit,
    succeed: (times = 1) => repeat(times, () => 'ok'),
    fail: (times = 1, error: unknown = boom) => repeat(times, () => Promise.reject(error)),
    /** Starts a call that the test settles later. */
    start(signal?: AbortSignal) {
      const work = deferred();
      let admitted = false;
      const result = outcomeOf(
        circuit.execute(() => ((admitted = true), work.promise), { signal }),
      );
      return {
        admitted: admitted as boolean,
        result,
        succeed: (value: unknown = 'ok') => (work.resolve(value), result),
        fail: (error: unknown = boom) => (work.reject(error), result),
      };
    },
  };
}

export function circuitWith(options: CreateCircuitOptionsInput = {}) {
  const clock = new Clock();
  const { lines, logger } = recordingLogger();
  return {
    ...drive(createCircuit({ name: 'pay', scheduler: clock, logger, ...options })),
    clock,
    lines,
  };
}

/** A circuit that one failure opened and whose interval has just ended. */
export async function halfOpenCircuit(options: CreateCircuitOptionsInput = {}) {
  const story = circuitWith({ maxFails: 1, ...options });
  await story.fail();
  story.clock.advance(story.circuit.snapshot().retryAfterMs);
  return story;
}
