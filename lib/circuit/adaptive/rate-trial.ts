import type { Errors } from './error-watch.js';
import { ENOUGH } from './evidence.js';
import type { CallSample } from './sample.js';
import type { Mark, Traffic } from './traffic.js';

/** Time for the other instances' cuts to begin, and as long again to see what they do. */
const SETTLE_MS = 75;
/** Of the share that failed before: less than this is relief. */
const RELIEF = 0.5;

/** A wrong limit costs good calls for long, so it takes more to keep one than to drop it. */
const PROOF = 1.5 * ENOUGH;

/** Whether a cut helps. An overloaded dependency stops failing once it gets fewer calls than it has been serving. */
export class RateTrial {
  private failures = 0;
  private successes = 0;
  private calls = 0;
  private first = Infinity;
  private readonly from: number;
  private readonly mark: Mark;

  constructor(
    private readonly traffic: Traffic,
    readonly errors: Errors,
  ) {
    this.from = traffic.now + Math.max(errors.lag, SETTLE_MS);
    this.mark = traffic.mark;
  }

  /** The share that fails with the cut as without it. */
  get share(): number {
    return Math.min(this.errors.share, this.failures / this.calls);
  }

  /** Gives the verdict once there is one. Failures that come `attempts` at a time leave longer lulls. */
  record(
    failed: boolean,
    { number, startedAt }: CallSample,
    attempts: number,
  ): boolean | undefined {
    if (startedAt < this.from) return undefined;
    this.first = Math.min(this.first, number);
    if (failed) this.failures++;
    else this.successes++;
    // Failures may come sooner than successes, so against those, the calls in flight count as good.
    const sent = failed ? (1 + number - this.first) * this.traffic.countedSince(this.mark) : 0;
    this.calls = Math.max(sent, this.successes + this.failures);
    const even = RELIEF * this.errors.share;
    const excess = (this.failures - even * this.calls) / (1 - even);
    const isSettled =
      startedAt >= this.from + SETTLE_MS &&
      (failed ? excess >= ENOUGH : -excess >= PROOF * attempts);
    return isSettled ? !failed : undefined;
  }
}
