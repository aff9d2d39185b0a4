import { ConcurrencyTrial } from './concurrency-trial.js';
import type { Latency } from './latency.js';
import type { InFlight } from './in-flight.js';
import type { CallSample } from './sample.js';

/** The most that one call's word counts for. */
const MOST_WEIGHT = 0.1;
/** A very fast answer says only that there is much more room. */
const MOST_HEADROOM = 8;
/** Some calls must pass, or nothing would tell that the queue has gone. */
const LEAST_CAP = 0.1;
/** Slow answers in a row at half the cap, which show that the delay is no queue of ours. */
const FUTILE_ANSWERS = 10;
/** A call that timed out would have taken longer still. */
const TIMED_OUT_IN_PATIENCES = 1.3;

/** Holds a queue at a set delay, by a cap on the calls at once. */
export class ConcurrencyLimit {
  limit: number;
  /** A queue grows gradually. After a sudden change, earlier calls' places tell nothing. */
  private readonly wasSudden: boolean;
  private readonly trial = new ConcurrencyTrial();
  private isHalved = false;
  private credit = 0;
  /** The cap at the last answer that was quick enough. */
  private lastGood: number;
  private futileAnswers = 0;

  constructor(
    { count, latePlace }: InFlight,
    private readonly latency: Latency,
  ) {
    const { last, late, target } = latency;
    this.wasSudden = last < late / 2;
    this.lastGood = this.limit = Math.max(
      1,
      (latePlace * target) / late,
      this.wasSudden ? count : 0,
    );
  }

  /** The last place is given to a share of calls, so that many instances can split a small capacity. */
  admits(inFlight: number, now: number): boolean {
    this.isHalved = this.trial.isOn(now, this.latency.patience, this.limit);
    const room = (this.isHalved ? this.limit / 2 : this.limit) - inFlight;
    if (room >= 1) return true;
    this.credit += Math.max(0, room);
    if (this.credit < 1) return false;
    this.credit--;
    return true;
  }

  mark(sample: CallSample): void {
    sample.cap = this.isHalved ? this.limit / 2 : this.limit;
    sample.isOnTrial = this.isHalved;
  }

  recordTimeout(sample: CallSample): void {
    this.fit(sample, TIMED_OUT_IN_PATIENCES * this.latency.patience);
  }

  /** Once cutting is seen not to help, gives how long calls take anyway. */
  recordSuccess(sample: CallSample, took: number): number | undefined {
    this.fit(sample, took);
    if (took <= this.latency.target) {
      this.lastGood = this.limit;
      this.futileAnswers = 0;
    } else if (sample.cap !== undefined && sample.place <= Math.max(1, this.lastGood / 2)) {
      if (++this.futileAnswers >= FUTILE_ANSWERS) return took;
    }
    // Only calls that filled the cap tell what it does, and only late ones call for a trial.
    const { cap, place, isOnTrial } = sample;
    if (cap === undefined || place + 1 <= cap) return undefined;
    if (!isOnTrial && took < 0.7 * this.latency.target) return undefined;
    return this.trial.record(took, isOnTrial);
  }

  /**
   * A call that went in as the nth took so long: by Little's law, the place that meets the target is
   * in proportion. It judges the place that it had, so a late answer cannot cut twice for one cause.
   */
  private fit({ place, cap }: CallSample, took: number): void {
    if (cap === undefined && this.wasSudden) return;
    const { target } = this.latency;
    const fitting = (Math.min(place, cap ?? place) * target) / Math.max(1, took);
    const change = Math.min(MOST_HEADROOM, fitting / this.limit);
    if (took < target && change < 1) return;
    const weight = Math.min(MOST_WEIGHT, 1 / this.limit);
    this.limit = Math.max(LEAST_CAP, this.limit * change ** weight);
  }
}
