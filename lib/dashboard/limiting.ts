import type { CircuitSnapshot } from '../circuit/state.js';

/** Whether the circuit limits its own calls, or those of some keys. */
export function isLimiting({ limit, limitedKeys = 0 }: CircuitSnapshot): boolean {
  return limit !== undefined || limitedKeys > 0;
}
