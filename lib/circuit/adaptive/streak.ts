import { average, BLIP_MS, RUN, SPELL_MS } from './evidence.js';
import type { CallSample } from './sample.js';
import type { Traffic } from './traffic.js';

/** Of the calls, the most and the least that are taken to be good ones. */
const MOST_GOOD = 0.85;
const LEAST_GOOD = 0.05;
/** The calls that the share of failures is an average of. */
const SHARE_CALLS = 32;

interface Run {
  first: CallSample;
  last: CallSample;
  /** The calls after the first that have ended, with any outcome. */
  ended: number;
}

/** Failures in a row, in the order in which the calls were sent. */
export class Streak {
  length = 0;
  /** Of the calls before this streak, those that failed. */
  share = 0;
  private run: Run | undefined = undefined;
  /** Longer than failures have been seen to last and then end by themselves. */
  private leastSpan = SPELL_MS;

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
    const { first, last, ended } = run;
    // Calls that end some other way, as in a 404, are signs of life, and each weakens the failures.
    const counted = Math.min(1, length / (1 + ended));
    const offered = (1 + last.arrival - first.arrival) * counted;
    const due = (1 + this.span) / (traffic.successGap ?? 0);
    const good = Math.max(
      LEAST_GOOD,
      Math.min(MOST_GOOD, 1 - Math.sqrt(this.share), due / offered),
    );
    // Those successes may still be on their way.
    const pending = Math.min(traffic.inFlight, last.number - first.number - ended);
    if (pending > (length * good) / 4) return 0;
    return length * counted * (Math.log(1 - good) / Math.log(1 - MOST_GOOD));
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
    // Signs of life end a streak once they far outnumber its failures.
    if (this.run && this.length * RUN < this.run.ended) this.clear();
    this.length++;
    const run = (this.run ??= { first: sample, last: sample, ended: 0 });
    if (sample.number > run.last.number) run.last = sample;
    if (sample.number < run.first.number) [run.first, run.ended] = [sample, run.ended + 1];
  }

  noteEnd({ number }: CallSample): void {
    if (this.run && number > this.run.first.number) this.run.ended++;
  }

  noteSuccess({ number }: CallSample): void {
    if (this.run && number > this.run.first.number) this.dismiss(this.span);
    this.remember(0, 1);
  }

  /** A failure that a younger call's success has overtaken, as most slow ones are. */
  noteStray(): void {
    this.remember(1, 1);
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
  }

  private remember(failed: 0 | 1, calls: number): void {
    this.share = average(this.share, failed, 1 / (1 - (1 - 1 / SHARE_CALLS) ** calls));
  }
}
