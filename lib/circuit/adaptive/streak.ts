import type { Latency } from './latency.js';
import type { RunningCalls } from './running-calls.js';

/** Failures in a row that mean an outage, and the chance of them that is put up with. */
const LEAST_LENGTH = 6;
const FALSE_OUTAGE_CHANCE = 1e-4;
/** An overloaded dependency fails many calls in a row too, but not for this long. */
const LEAST_SPAN_MS = 150;

/** Failures in a row, by when the calls were sent: an old call's success says nothing of now. */
export class Streak {
  length = 0;
  private since = 0;
  /** A stream has given a value meanwhile. */
  private isInterrupted = false;

  extend(startedAt: number): void {
    if (this.length++ > 0) return;
    this.since = startedAt;
    this.isInterrupted = false;
  }

  noteSuccess(startedAt: number): void {
    if (startedAt >= this.since) this.length = 0;
  }

  noteValue(startedAt: number): void {
    this.isInterrupted ||= startedAt >= this.since;
  }

  clear(): void {
    this.length = 0;
  }

  isOutage(background: number, running: RunningCalls, latency: Latency, now: number): boolean {
    const { length, since } = this;
    if (length < LEAST_LENGTH || background ** length > FALSE_OUTAGE_CHANCE) return false;
    if (!this.isInterrupted && !running.hasAnySince(since)) {
      return now - since >= LEAST_SPAN_MS || !latency.isKnown;
    }
    // Failures may come sooner than the successes of the calls that are still running.
    const successesDue = latency.isKnown ? 2 * latency.usual : latency.patience;
    return running.silentFor(now) >= Math.max(LEAST_SPAN_MS, successesDue);
  }
}
