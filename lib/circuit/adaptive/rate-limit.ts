import type { Errors, ErrorWatch } from './error-watch.js';
import { average, CHANGE, ENOUGH, MARGIN, MEMORY, RUN } from './evidence.js';
import { LEAST_RATE, Pace } from './pace.js';
import { RateTrial } from './rate-trial.js';
import type { CallSample } from './sample.js';
import type { Traffic } from './traffic.js';

/** A pace of this many times the demand holds nothing back, and one this far under its peak is in doubt. */
const FAR = 4;
/** A recovery has held once a few calls have been sent, or after this long if there are none. */
const PROOF_MS = 60_000;

/** Paces calls for as long as that cures their errors. */
export class RateLimit {
  private readonly pace: Pace;
  private readonly start: { readonly at: number; readonly sent: number; readonly offered: number };
  private trial: RateTrial | undefined = undefined;
  /** Failures have stopped its growth. */
  private hasFailed = false;
  private refused = 0;
  private successes = 0;
  /** Of the latest calls, those that failed. */
  private share = 0;
  /** The rate of the last few windows, and since its peak, the calls and their failures. */
  private used: number;
  private peak = { rate: 0, calls: 0, failures: 0 };
  /** Under this, it is in doubt whatever its peak. */
  private least = LEAST_RATE;

  private constructor(
    private readonly traffic: Traffic,
    private readonly watch: ErrorWatch,
    rate: number,
    /** What it was set for, unless it follows an outage. */
    private readonly errors: Errors | undefined,
    /** Above 1 after a relapse. */
    private readonly caution = 1,
  ) {
    this.pace = new Pace(traffic, watch, rate);
    this.start = { at: traffic.now, sent: traffic.sent, offered: traffic.offered };
    this.used = rate;
    if (errors) this.startTrial(errors);
    else this.pace.calm = Infinity;
  }

  static afterErrors(traffic: Traffic, watch: ErrorWatch, errors: Errors): RateLimit {
    return new RateLimit(traffic, watch, errors.rate, errors);
  }

  /** A queue drains by itself, so `wasQueue` spares a quiet instance its slow return. */
  static afterOutage(
    traffic: Traffic,
    watch: ErrorWatch,
    caution: number,
    wasQueue: boolean,
  ): RateLimit {
    const least = caution === 1 || wasQueue ? 1 : LEAST_RATE;
    const rate = Math.max(least, traffic.demand / ENOUGH / caution);
    return new RateLimit(traffic, watch, rate, undefined, caution);
  }

  get limit(): number {
    return this.pace.rate;
  }

  get followsOutage(): boolean {
    return this.errors === undefined;
  }

  get isRecovering(): boolean {
    return this.followsOutage && !this.hasFailed;
  }

  /** Failures have come and gone with the load. */
  get isProven(): boolean {
    return this.hasFailed && this.trial === undefined;
  }

  /** `isCalm`: it has refused no call for a while. Errors that never came back were a fruitless trial. */
  endsIfNeedless(isCalm: boolean): boolean {
    const { traffic, start, pace, hasFailed } = this;
    const hasRoom = pace.rate >= CHANGE * Math.max(1, traffic.demand);
    const isOver = isCalm && hasRoom && this.share < this.watch.threshold;
    if (this.followsOutage) {
      return isOver && (traffic.sent - start.sent >= MEMORY || traffic.now - start.at >= PROOF_MS);
    }
    if (!isOver && (hasFailed || !pace.isAmple)) return false;
    this.watch.noteTrial(hasFailed);
    return true;
  }

  advance(isFailing: boolean): void {
    const { pace, caution } = this;
    // A quiet instance hears of trouble only by its calls, so once warned, it grows by those.
    const share = this.isRecovering && caution === 1 ? 1 : Math.min(1, pace.rate / ENOUGH);
    const failedAt = this.hasFailed ? 0 : (this.errors?.rate ?? 0);
    const ample = FAR * Math.max(1, this.traffic.demand, failedAt);
    pace.advance(isFailing || this.trial ? 0 : share / caution, ample);
  }

  admits(): boolean {
    if (this.pace.admits()) return true;
    this.refused++;
    return false;
  }

  /** `false` once it is seen not to help. */
  record(failed: boolean, sample: CallSample): boolean {
    const { trial, errors } = this;
    if (sample.number <= this.start.sent) return true;
    this.share = average(this.share, Number(failed));
    this.successes += Number(!failed);
    if (trial) return this.conclude(trial, trial.record(failed, sample));
    if (errors && this.isMistaken(errors)) {
      this.giveUp(errors, errors.share);
      return false;
    }
    if (this.pace.record(failed)) this.hasFailed = true;
    this.watchFall(failed);
    return true;
  }

  /** Sends a little less than the dependency has been serving. */
  private startTrial(errors: Errors): void {
    const { pace } = this;
    pace.cut((errors.rate * Math.max(MARGIN, 1 - errors.share)) / CHANGE);
    this.trial = new RateTrial(this.traffic, errors);
    this.used = pace.rate;
    this.peak.rate = 0;
    this.least = Math.max(LEAST_RATE, pace.rate / 2);
  }

  private conclude(trial: RateTrial, hasHelped: boolean | undefined): boolean {
    const { watch } = this;
    if (hasHelped === false) {
      this.giveUp(this.errors ?? trial.errors, trial.share);
    } else if (hasHelped) {
      watch.background = Math.min(watch.background, trial.share);
      this.trial = undefined;
      // The cut was a guess, so the pace grows quickly until something fails.
      this.pace.calm = ENOUGH;
    }
    return hasHelped !== false;
  }

  private giveUp(errors: Errors, share: number): void {
    // A pace that has long been useful must not put the next trial off for as long.
    this.watch.tolerate(errors, share, Math.min(this.refused, ENOUGH * errors.rate));
  }

  /**
   * In an overload, a refusal only takes a failure's place, so callers ask and get as much as before.
   * If they ask less, the failing calls have ceased. If they get far less, or ask more and get less,
   * it refuses good calls.
   */
  private isMistaken({ rate, share }: Errors): boolean {
    const { traffic, start } = this;
    const offered = traffic.offered - start.offered;
    const expected = (rate * (traffic.now - start.at)) / 1000;
    if (offered < RUN * MEMORY) return false;
    // The latest calls' successes are still to come.
    const served = (this.successes + traffic.inFlight) / (expected * (1 - share));
    if (served * CHANGE ** (offered > CHANGE * expected ? 1 : ENOUGH) < 1) return true;
    return offered < expected * (1 - share / 2) && offered < RUN * RUN * MEMORY;
  }

  /** Failures that go on however far the pace falls are not the load's. */
  private watchFall(failed: boolean): void {
    const { rate, window } = this.pace;
    this.used = average(this.used, Math.min(rate, Math.max(1, this.traffic.demand)), FAR * window);
    if (this.used > this.peak.rate) this.peak = { rate: this.used, calls: 0, failures: 0 };
    const { peak } = this;
    peak.calls++;
    if (!failed) return;
    const share = ++peak.failures / peak.calls;
    if (rate <= Math.max(this.least, peak.rate / FAR)) {
      this.startTrial({ share, rate, areWorse: false });
    } else if (share < MARGIN / 2 && this.used * CHANGE ** 2 < peak.rate && peak.failures > RUN) {
      // Too few to be worth a trial, and too many for the pace to grow.
      this.watch.background = share;
    }
  }
}
