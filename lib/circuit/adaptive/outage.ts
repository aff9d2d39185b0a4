import type { Latency } from './latency.js';
import type { InFlight } from './in-flight.js';
import type { Streak } from './streak.js';

/** An overloaded dependency fails many calls in a row too, but not for this long. */
const SPAN_MS = 150;
/** Under a rate limit that has settled, it may be the end of a second's quota. */
const LIMITED_SPAN_MS = 1200;

/** Whether a streak of failures means that the dependency serves nothing. */
export function isOutage(
  { isBeyondChance, isInterrupted, since }: Streak,
  inFlight: InFlight,
  latency: Latency,
  rateLimitAge: number,
  now: number,
): boolean {
  if (!isBeyondChance) return false;
  const span = rateLimitAge > LIMITED_SPAN_MS ? LIMITED_SPAN_MS : SPAN_MS;
  if (!isInterrupted && !inFlight.hasAnySince(since)) {
    return now - since >= span || !latency.isKnown;
  }
  // Failures may come sooner than the successes of the calls that are still in flight.
  const successesDue = latency.isKnown ? 2 * latency.usual : latency.patience;
  return Math.min(now - since, inFlight.silentFor(now)) >= Math.max(span, successesDue);
}
