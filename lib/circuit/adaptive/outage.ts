import type { Latency } from './latency.js';
import type { RunningCalls } from './running-calls.js';
import type { Streak } from './streak.js';

/** An overloaded dependency fails many calls in a row too, but not for this long. */
const SPAN_MS = 150;
/** Under a pace that has settled, it may be the end of a second's quota. */
const PACED_SPAN_MS = 1200;

/** Whether a streak of failures means that the dependency serves nothing. */
export function isOutage(
  { isBeyondChance, isInterrupted, since }: Streak,
  running: RunningCalls,
  latency: Latency,
  paceAge: number,
  now: number,
): boolean {
  if (!isBeyondChance) return false;
  const span = paceAge > PACED_SPAN_MS ? PACED_SPAN_MS : SPAN_MS;
  if (!isInterrupted && !running.hasAnySince(since)) return now - since >= span || !latency.isKnown;
  // Failures may come sooner than the successes of the calls that are still running.
  const successesDue = latency.isKnown ? 2 * latency.usual : latency.patience;
  return Math.min(now - since, running.silentFor(now)) >= Math.max(span, successesDue);
}
