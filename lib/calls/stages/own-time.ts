import type { Clock } from '../../circuit/time/clock.js';
import { DeadlineExceededError } from '../../errors/deadline-errors.js';
import { field, isCausedBy } from '../../interop/fields.js';
import { sourceOf } from '../../interop/signals.js';
import type { Call } from '../call.js';
import type { Culprit } from '../call-state.js';
import { deadlines } from '../deadlines/inherit.js';
import { Stopwatch } from '../stopwatch.js';

// The dependency is blamed only for its own time: not for what its caller had used up of a deadline,
// a signal or `within`, and not for our own blocked event loop.

/** A signal does not tell how long its timeout was, so that is taken from its first call on. */
const firstSeen = new WeakMap<AbortSignal, { readonly clock: Clock; readonly at: number }>();

export function noteSignal(signal: AbortSignal, clock: Clock): void {
  const source = sourceOf(signal);
  if (!firstSeen.has(source)) firstSeen.set(source, { clock, at: clock.now() });
}

/** The length of the timeout that has aborted this signal. */
export function timeoutOfSignal(signal: AbortSignal): number {
  const told = field(signal.reason, 'timeoutMs');
  if (typeof told === 'number') return told;
  const seen = firstSeen.get(sourceOf(signal));
  return seen ? seen.clock.now() - seen.at : 0;
}

/** The errors of deadlines that have ended a guarded call, whose circuit has judged them. */
const judged = new WeakSet<object>();

export function noteJudged(error: unknown): void {
  // A signal's reason may be an error that its owner throws elsewhere too.
  if (error instanceof DeadlineExceededError) judged.add(error);
}

export function wasJudged(error: unknown): boolean {
  return isCausedBy(error, (cause) => judged.has(cause as object));
}

/** For a call in flight that may run out of time after `limit`. */
export function startTiming(call: Call, limit: number): Stopwatch {
  const { environment, eventLoop } = call.plan.breaker;
  const stopwatch = (call.stopwatch ??= new Stopwatch(environment, false));
  eventLoop.watch(stopwatch.startedAt, limit);
  return stopwatch;
}

export function wasStalled({ plan, stopwatch }: Call): boolean {
  if (stopwatch === undefined) return false;
  return plan.breaker.eventLoop.hasStalledSince(stopwatch.ownStart);
}

/** The first answer of a call that its caller might have cut short shows how much time is enough. */
export function noteAnswer(call: Call): void {
  const { stopwatch, callerSignal, timeLeft, partition, plan } = call;
  const mayBeCut = (callerSignal ?? timeLeft) !== undefined || deadlines.open > 0;
  if (stopwatch === undefined || !mayBeCut) return;
  const now = plan.breaker.now();
  partition.latency.record(now - stopwatch.ownStart, now);
}

/** Who is to blame for a call that has run out of its own time, or of its caller's `limit`. */
export function judgeTimeout(call: Call, limit?: number): Culprit {
  const { plan, partition, stopwatch, queuedMs = 0 } = call;
  if (call.isCancelled || plan.isHeldUp?.(call.self)) return 'nobody';
  if (wasStalled(call)) return 'uncounted';
  if (limit === undefined) return 'dependency';
  const run = stopwatch ? plan.breaker.now() - stopwatch.ownStart : 0;
  // A limit too short to measure was used up by this call.
  const counts = partition.hangDetector.judge(queuedMs, Math.max(1, run), Math.max(1, limit));
  return counts ? 'dependency' : 'uncounted';
}
