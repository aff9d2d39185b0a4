import { invalid, type Place, readOptions } from '../options/fields.js';
import type { Circuit } from './circuit.js';
import { CircuitHandle } from './circuit-handle.js';

function readConcurrency(value: unknown, place: Place): number {
  if (typeof value === 'number' && Number.isSafeInteger(value) && value >= 0) return value;
  throw invalid(place, value, 'Give the calls that may run at once: a whole number, from 0.');
}

/**
 * For tests: closes the circuit and has it limit calls, as `Policy.Adaptive` does in an overload,
 * until `reset()`. Calls beyond `concurrency` at once get `CircuitBusyError`; by default all do. On a
 * whole circuit it also limits each key. Other instances are not told.
 */
export function forceLimit(circuit: Circuit, limit?: { concurrency?: number | undefined }): void {
  const { breaker, key } = CircuitHandle.insideOf(circuit, 'forceLimit');
  const { concurrency = 0 } = readOptions<{ concurrency: number }>(limit, 'forceLimit', {
    concurrency: readConcurrency,
  });
  const partition = breaker.partition(key);
  if (breaker.mayControl(partition, 'forceLimit')) {
    breaker.applyControl(partition, 'reset', concurrency);
  }
}
