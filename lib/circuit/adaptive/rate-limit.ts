import type { Errors, ErrorWatch } from './error-watch.js';
import { average, CHANGE, LAG_MS, MARGIN, MEMORY, RUN } from './evidence.js';
import { Goodput } from './goodput.js';
import { RateTrial } from './rate-trial.js';
import type { CallSample } from './sample.js';
import { LEAST_RATE, TokenBucket } from './token-bucket.js';
import type { Mark, Traffic } from './traffic.js';

/** A limit of this many times the demand holds nothing back, and one this far under its peak is in doubt. */
const FAR = 4;
/** A recovery has held once a few calls have been sent, or after this long if there are none. */
const PROOF_MS = 60_000;
/** Of the demand, what passes at first after an outage. */
const RECOVERY_SHARE = 1 / 3;
/** Under this many calls a second, growth slows in proportion. */
const SLOW_RATE = 3;
/** Under this many successes a second, `Goodput` is slow to show that errors were retries. */
const QUIET_RATE = 12;
/** A trial's cut was a guess, so the rate then grows as after this many calm round trips. */
const CALM_AFTER_TRIAL = 3;
/** A limit that has long been useful must not put the next trial off for as long. */
const MOST_REFUSED_MS = 3000;

/** Limits the calls a second, for as long as that cures their errors. */
export class RateLimit {
  private readonly bucket: TokenBucket;
  private readonly start: { readonly at: number; readonly sent: number; readonly mark: Mark };
  private trial: RateTrial | undefined = undefined;
  private goodput: Goodput | undefined = undefined;
  /** Failures have stopped its growth. */
  private hasFailed = false;
  private refused = 0;
  /** The fewest calls in flight at which one has failed. */
  private fullAt: number | undefined = undefined;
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
    this.bucket = new TokenBucket(traffic, watch, rate, Math.min(errors?.lag ?? 0, LAG_MS));
    this.start = { at: traffic.now, sent: traffic.sent, mark: traffic.mark };
    this.used = rate;
    if (errors) this.startTrial(errors);
    else this.bucket.calm = Infinity;
    if (errors) this.goodput = new Goodput(traffic, errors);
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
    const rate = Math.max(least, (RECOVERY_SHARE * traffic.demand) / caution);
    return new RateLimit(traffic, watch, rate, undefined, caution);
  }

  get limit(): number {
    return this.bucket.rate;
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
    const { traffic, start, bucket, hasFailed } = this;
    const hasRoom = bucket.rate >= CHANGE * Math.max(1, traffic.demand);
    const isOver = isCalm && hasRoom && this.share < this.watch.baseline.threshold;
    if (this.followsOutage) {
      return isOver && (traffic.sent - start.sent >= MEMORY || traffic.now - start.at >= PROOF_MS);
    }
    if (!isOver && (hasFailed || !bucket.isAmple)) return false;
    this.watch.baseline.noteTrial(hasFailed);
    return true;
  }

  advance(isFailing: boolean): void {
    const { bucket, caution } = this;
    // A quiet instance hears of trouble only by its calls, so once warned, it grows by those.
    const share = this.isRecovering && caution === 1 ? 1 : Math.min(1, bucket.rate / SLOW_RATE);
    const failedAt = this.hasFailed ? 0 : (this.errors?.rate ?? 0);
    const ample = FAR * Math.max(1, this.traffic.demand, failedAt);
    bucket.advance(isFailing || this.trial ? 0 : share / caution, ample);
  }

  admits(): boolean {
    // Refusing a bad call's retries would seem to cure the errors.
    if (this.watch.retries.isRetry && (this.errors ?? this.trial)) return true;
    if (this.bucket.admits(this.hasRoom)) return true;
    this.refused++;
    return false;
  }

  /** `false` once it is seen not to help. */
  record(failed: boolean, sample: CallSample): boolean {
    const { trial, errors } = this;
    if (sample.number <= this.start.sent) return true;
    if (failed) this.fullAt = Math.min(this.fullAt ?? Infinity, sample.place);
    this.share = average(this.share, Number(failed));
    if (errors && this.goodput?.holds(failed, this.awaitsLag) === false) {
      return this.giveUp(errors, errors.share);
    }
    if (trial) return this.runTrial(trial, failed, sample);
    if (this.bucket.record(failed)) this.hasFailed = true;
    this.watchFall(failed);
    return true;
  }

  /** Its first trial is waiting for errors that lag behind the load. */
  private get awaitsLag(): boolean {
    return !this.hasFailed && (this.trial?.errors.lag ?? 0) > 0;
  }

  /** A pool turns calls away only when it is full, and an even rate would leave it partly idle. */
  private get hasRoom(): boolean {
    const { traffic, fullAt } = this;
    if (fullAt === undefined || this.trial || this.followsOutage) return false;
    // A nested call's place includes its outer call, which does not count.
    return traffic.inFlight + 1 < fullAt * traffic.countedSince(this.start.mark);
  }

  /** Sends a little less than the dependency has been serving. */
  private startTrial(errors: Errors): void {
    const { bucket } = this;
    bucket.cut((errors.rate * Math.max(MARGIN, 1 - errors.share)) / CHANGE);
    this.trial = new RateTrial(this.traffic, errors);
    this.used = bucket.rate;
    this.peak.rate = 0;
    this.least = Math.max(LEAST_RATE, bucket.rate / 2);
  }

  private runTrial(trial: RateTrial, failed: boolean, sample: CallSample): boolean {
    const { errors, bucket } = this;
    const { rate, share, lag } = trial.errors;
    // An empty bucket would refuse a later retry too. Errors that lag would undo the cut by refunds.
    if (failed && errors && lag === 0 && rate * (1 - share) < QUIET_RATE) bucket.refund();
    const hasHelped = trial.record(failed, sample, this.watch.retries.attempts);
    if (hasHelped === undefined) return true;
    if (!hasHelped) return this.giveUp(errors ?? trial.errors, trial.share);
    this.watch.baseline.lowerTo(trial.share);
    // Until now, errors that lag have been hiding the successes.
    if (errors && this.awaitsLag) this.goodput = new Goodput(this.traffic, errors);
    this.trial = undefined;
    bucket.calm = lag > 0 ? 1 : CALM_AFTER_TRIAL;
    return true;
  }

  /** `share` fails with the limit too. */
  private giveUp(before: Errors, share: number): false {
    const refusedMs = Math.min(MOST_REFUSED_MS, (1000 * this.refused) / before.rate);
    // Even the shortest trial costs a couple of good calls.
    const lostMs = Math.max(2000 / before.rate, refusedMs * (1 - share));
    this.watch.baseline.tolerate(before.share, share, lostMs);
    return false;
  }

  /** Failures that go on however far the rate falls are not the load's. */
  private watchFall(failed: boolean): void {
    const { rate, window } = this.bucket;
    this.used = average(this.used, Math.min(rate, Math.max(1, this.traffic.demand)), FAR * window);
    if (this.used > this.peak.rate) this.peak = { rate: this.used, calls: 0, failures: 0 };
    const { peak } = this;
    peak.calls++;
    if (!failed) return;
    const share = ++peak.failures / peak.calls;
    if (rate <= Math.max(this.least, peak.rate / FAR)) {
      this.startTrial({ share, calls: peak.calls, rate, lag: this.errors?.lag ?? 0 });
    } else if (share < MARGIN / 2 && this.used * CHANGE ** 2 < peak.rate && peak.failures > RUN) {
      // Too few to be worth a trial, and too many for the rate to grow.
      this.watch.baseline.noteBackground(share);
    }
  }
}
