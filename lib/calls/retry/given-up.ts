import { isCausedBy } from '../../circuit/causes.js';
import { afterTurn } from '../../circuit/turn.js';
import type { Attempt } from './attempt.js';

// A first attempt has no async context, so it cannot see the retries inside it. It knows an inner
// call by the error that comes out of it, or by having started it before its first `await`.

/** For the last error of each call that retried in vain, when that call began. */
const beginnings = new WeakMap<object, number>();

/** Whether a call inside this attempt has had its retries already. */
export function wasRetriedInside(attempt: Attempt, error: unknown): boolean {
  if (attempt.innerGaveUp) return true;
  return isCausedBy(error, (cause) => (beginnings.get(cause as object) ?? 0) > attempt.order);
}

export function noteGivingUp(attempt: Attempt, error: unknown): void {
  if (attempt.number === 1 && !wasRetriedInside(attempt, error)) return;
  const { outer, firstOrder } = attempt;
  if (typeof error === 'object' && error !== null) beginnings.set(error, firstOrder);
  if (outer === undefined) return;
  // If the outer method fails in this turn, it has caught the error and thrown its own.
  outer.innerGaveUp = true;
  afterTurn(() => (outer.innerGaveUp = false));
}
