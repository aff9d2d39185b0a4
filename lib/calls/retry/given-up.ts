import { isCausedBy } from '../../circuit/causes.js';
import { afterTurn } from '../../circuit/turn.js';
import type { Call } from '../call.js';
import type { Attempt } from './attempt.js';

// A first attempt has no async context, so it cannot see the retries inside it. It takes a call
// for an inner one if that call began after it, retried in vain, and its failure came this way.

/** For each last error, when its call began. */
const beginnings = new WeakMap<object, number>();
/** The latest call to give up, until the end of the turn. */
let latest: { readonly entrance: object; readonly began: number } | undefined;

export function noteGivingUp({ plan }: Call, attempt: Attempt, error: unknown): void {
  if (attempt.number === 1) return;
  if (typeof error === 'object' && error !== null) beginnings.set(error, attempt.firstOrder);
  if (latest === undefined) afterTurn(() => (latest = undefined));
  latest = { entrance: plan.entrance, began: attempt.firstOrder };
}

/** Whether a call inside this attempt has had its retries already. */
export function wasRetriedInside({ plan }: Call, { order }: Attempt, error: unknown): boolean {
  // An outer method may throw an error of its own that does not name the cause.
  if (latest && latest.began > order && latest.entrance !== plan.entrance) return true;
  return isCausedBy(error, (cause) => (beginnings.get(cause as object) ?? 0) > order);
}
