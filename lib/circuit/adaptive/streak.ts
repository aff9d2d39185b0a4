import { average, BLIP_MS, RUN } from './evidence.js';
import type { CallSample } from './sample.js';
import type { Mark, Traffic } from './traffic.js';

/** Of the calls, the most and the least that are taken to be good ones. */
const MOST_GOOD = 0.85;
const LEAST_GOOD = 0.05;
/** An overloaded dependency fails many calls in a row too, but not for this long. */
const LEAST_SPAN_MS = 150;
/** The calls that the share of failures is an average of. */
const SHARE_CALLS = 32;

interface Run {
  first: CallSample;
  last: CallSample;
  /** The calls after the first that have ended, with any outcome. */
  ended: number;
  readonly mark: Mark;
}

/** Failures in a row, in the order in which the calls were sent. */
export class Streak {
  length = 0;
  /** Of the calls before this streak, those that failed. */
  share = 0;
  private run: Run | undefined = undefined;
  private counted = 0;
  /** Longer than failures have been seen to last and then end by themselves. */
  private leastSpan = LEAST_SPAN_MS;

  constructor(private readonly traffic: Traffic) {}

  get since(): number | undefined {
    return this.run?.first.startedAt;
  }

  /**
   * How surprising it is, in the failures that it would take where all calls have been succeeding. A
   * batch or a loop of bad calls makes a streak of any length, so what counts is the missing successes.
   */
  get surprise(): number {
    const { run, length, traffic } = this;
    if (run === undefined) return 0;
    const { first, last, ended, mark } = run;
    const offered = (1 + last.arrival - first.arrival) * traffic.countedSince(mark);
    const due = (1 + this.span) / (traffic.successGap ?? 0);
    const good = Math.max(
      LEAST_GOOD,
      Math.min(MOST_GOOD, 1 - Math.sqrt(this.share), due / offered),
    );
    // Those successes may still be on their way.
    const pending = Math.min(traffic.inFlight, last.number - first.number - ended);
    if (pending > (length * good) / 4) return 0;
    return length * (Math.log(1 - good) / Math.log(1 - MOST_GOOD));
  }

  get isOutage(): boolean {
    const { successGap, latency } = this.traffic;
    // Opening costs the good calls of a probe's round trip, which a blip does not repay.
    const least = Math.max(this.leastSpan, Math.min(BLIP_MS, latency / 4));
    const isLasting = successGap === undefined || this.span >= least;
    return isLasting && this.surprise >= RUN;
  }

  private get span(): number {
    return this.run ? this.run.last.startedAt - this.run.first.startedAt : 0;
  }

  extend(sample: CallSample): void {
    const { traffic } = this;
    // Calls that end some other way, as in a 404, are signs of life once they far outnumber the failures.
    if (this.run && this.length * RUN < this.run.ended) this.clear();
    if (this.length++ === 0) this.remember(0, traffic.counted - 1 - this.counted);
    const run = (this.run ??= { first: sample, last: sample, ended: 0, mark: traffic.mark });
    if (sample.number > run.last.number) run.last = sample;
    if (sample.number < run.first.number) [run.first, run.ended] = [sample, run.ended + 1];
  }

  noteEnd({ number }: CallSample): void {
    if (this.run && number > this.run.first.number) this.run.ended++;
  }

  noteSuccess({ number }: CallSample): void {
    if (this.run && number > this.run.first.number) this.dismiss(this.span);
  }

  /** It was no outage, or one that `lasted` a moment. The next must outdo it. */
  dismiss(lasted: number): void {
    if (lasted < BLIP_MS && this.length >= RUN) {
      this.leastSpan = Math.max(this.leastSpan, Math.min(BLIP_MS, 2 * lasted));
    }
    this.remember(1, this.length);
    this.clear();
  }

  clear(): void {
    this.length = 0;
    this.run = undefined;
    this.counted = this.traffic.counted;
  }

  private remember(failed: 0 | 1, calls: number): void {
    this.share = average(this.share, failed, 1 / (1 - (1 - 1 / SHARE_CALLS) ** Math.max(0, calls)));
  }
}
