import { resetOfQuota } from '../failures/pushback.js';
import { toMilliseconds } from '../options/quantities.js';
import type { Settings } from '../options/settings.js';
import type { Callbacks } from './events/callbacks.js';
import type { TripPolicy } from './policies/trip-policy.js';

/** The most that a dependency's word is taken for. */
export const LONGEST_ASKED_MS = 3_600_000;
/** A quota's header may be wrong, so a probe is sent after this long in any case. */
const LONGEST_RESET_MS = 60_000;

/** How long to stay open after `failedProbes` failed probes in a row. */
export function openInterval(
  { backoff, openInterval: base, openIntervalFor, setsInterval, picksIntervals }: Settings,
  policy: TripPolicy,
  callbacks: Callbacks,
  failedProbes: number,
  cause: unknown,
): number {
  if (openIntervalFor && cause !== undefined) {
    const chosen = toMilliseconds(callbacks.ask('openIntervalFor', () => openIntervalFor(cause)));
    if (chosen > 0) return Math.min(chosen, backoff?.max ?? LONGEST_ASKED_MS);
  }
  const reset = setsInterval ? undefined : resetOfQuota(cause);
  // The quota may be one caller's alone, so a longer wait than usual takes a probe that fails too.
  if (reset && (policy.obeysQuota?.(failedProbes) ?? (failedProbes > 0 || reset <= base))) {
    return Math.ceil(Math.min(reset, LONGEST_RESET_MS));
  }
  if (picksIntervals && policy.openInterval) return policy.openInterval(failedProbes);
  if (backoff === undefined) return base;
  const grown = Math.min(base * backoff.factor ** failedProbes, backoff.max);
  const shortest = grown * (1 - backoff.jitter);
  const longest = Math.min(grown * (1 + backoff.jitter), backoff.max);
  return Math.max(1, Math.round(shortest + Math.random() * (longest - shortest)));
}
