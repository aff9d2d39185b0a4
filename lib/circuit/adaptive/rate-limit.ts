import { type Errors, type ErrorWatch, MARGIN } from './error-watch.js';
import { average, CHANGE, ENOUGH, MEMORY, RUN } from './evidence.js';
import { RateTrial } from './rate-trial.js';
import type { CallSample } from './sample.js';
import type { Traffic } from './traffic.js';

/** Each failure takes one call out of a window this long, which is also the most that calls save up. */
const WINDOW_SECONDS = 0.25;
const LEAST_WINDOW_CALLS = 10;
/** The failures that are spent on finding out whether there is more room. */
const PROBING_SHARE = 0.03;
/** Growth a second: this, times the square of the seconds with no failure. */
const GROWTH = 0.1;
/** Any faster, and the pace would pass a fragile dependency's capacity before its errors tell. */
const MOST_GROWTH = 2.5;
/** Some calls must pass, or nothing would tell that the trouble is over. */
const LEAST_RATE = 0.15;
/** A pace of this many times the demand holds nothing back, and one this far under its peak is in doubt. */
const FAR = 4;
/** A recovery has held once a few calls have been sent, or after this long if there are none. */
const PROOF_MS = 60_000;

/** Paces calls to what the dependency serves without errors. */
export class RateLimit {
  private readonly since: number;
  private readonly startedAt: number;
  private trial: RateTrial | undefined = undefined;
  /** What brought it about, until it has met failures of its own. */
  private origin: Errors | 'outage' | undefined;
  /** It holds nothing back, until a call fails. */
  private isAmple = false;
  private tokens = 1;
  private calm = 0;
  /** Failures beyond those that are expected. */
  private unrest = 0;
  /** Of the latest calls, those that failed. */
  private share = 0;
  private at: number;
  /** The rate of the last few windows, and since its peak, the calls and their failures. */
  private used: number;
  /** Under this, it is in doubt whatever its peak. */
  private least = LEAST_RATE;
  private peak = { rate: 0, calls: 0, failures: 0 };

  private constructor(
    private readonly traffic: Traffic,
    private readonly errors: ErrorWatch,
    /** Calls a second. */
    public limit: number,
    /** Above 0 where it follows an outage, and above 1 after a relapse. */
    private readonly caution: number,
  ) {
    this.since = traffic.sent;
    this.at = this.startedAt = traffic.now;
    this.used = limit;
  }

  static afterErrors(traffic: Traffic, watch: ErrorWatch, errors: Errors): RateLimit {
    const pace = new RateLimit(traffic, watch, errors.rate, 0);
    pace.origin = errors;
    pace.startTrial(errors);
    return pace;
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
    const pace = new RateLimit(traffic, watch, rate, caution);
    pace.origin = 'outage';
    pace.calm = Infinity;
    return pace;
  }

  get followsOutage(): boolean {
    return this.caution > 0;
  }

  get isRecovering(): boolean {
    return this.origin === 'outage';
  }

  /** Failures have come and gone with the load. */
  get isProven(): boolean {
    return this.origin === undefined && this.trial === undefined;
  }

  /** `isCalm`: it has refused no call for a while. Errors that ended by themselves were a fruitless trial. */
  endsIfNeedless(isCalm: boolean): boolean {
    const { origin, traffic } = this;
    if (
      this.followsOutage &&
      traffic.sent - this.since < MEMORY &&
      traffic.now - this.startedAt < PROOF_MS
    )
      return false;
    const isOver =
      isCalm &&
      this.share < this.errors.threshold &&
      this.limit >= CHANGE * Math.max(1, traffic.demand);
    if (typeof origin !== 'object' || !(isOver || this.isAmple)) return isOver;
    this.errors.noteTrial(false);
    return true;
  }

  /** Growth comes with time, not with answers: a slow dependency would take many round trips. */
  advance(isFailing: boolean): void {
    const { caution, limit } = this;
    const { now, latency, demand } = this.traffic;
    const seconds = Math.max(0, now - this.at) / 1000;
    // It takes a round trip, and a call, to know that nothing has failed.
    const trip = Math.max(1, (2 * Math.max(latency, this.errors.delay)) / 1000, 1 / limit);
    if (!this.trial) this.calm += seconds / trip;
    // A quiet instance hears of trouble only by its calls, so once warned, it grows by those.
    const calls = this.isRecovering && caution === 1 ? 1 : Math.min(1, limit / ENOUGH);
    const most = (calls * MOST_GROWTH) / Math.max(1, caution);
    if (!isFailing) this.limit *= Math.exp(seconds * Math.min(most, GROWTH * this.calm ** 2));
    const ample = FAR * Math.max(1, demand, typeof this.origin === 'object' ? this.origin.rate : 0);
    this.isAmple ||= this.limit >= ample;
    if (this.isAmple) this.limit = ample;
    // A batch gets all that the pause before it has earned.
    const earned = this.limit * seconds;
    const burst = Math.max(2, this.limit * WINDOW_SECONDS, earned, this.tokens);
    this.tokens = Math.min(burst, this.tokens + earned);
    this.at = now;
  }

  admits(): boolean {
    if (this.isAmple) return true;
    if (this.tokens < 1) {
      if (this.trial) this.trial.refused++;
      return false;
    }
    this.tokens--;
    return true;
  }

  /** `false` once it is seen not to help. */
  record(failed: boolean, sample: CallSample): boolean {
    const { trial } = this;
    if (sample.number <= this.since) return true;
    this.share = average(this.share, Number(failed));
    if (trial === undefined) {
      this.adjust(failed);
      return true;
    }
    const hasHelped = trial.record(failed, sample);
    if (hasHelped === false) this.errors.tolerate(trial.errors, trial.share, trial.refused);
    if (!hasHelped) return hasHelped === undefined;
    this.errors.background = Math.min(this.errors.background, trial.share);
    this.trial = undefined;
    // The cut was a guess, so the pace grows quickly until something fails.
    this.calm = ENOUGH;
    return true;
  }

  /** Sends a little less than the dependency has been serving. */
  private startTrial(errors: Errors): void {
    const served = errors.rate * Math.max(1 / LEAST_WINDOW_CALLS, 1 - errors.share);
    this.limit = Math.max(LEAST_RATE, served / CHANGE);
    this.trial = new RateTrial(this.traffic, errors);
    this.used = this.limit;
    this.calm = this.peak.rate = 0;
    this.least = Math.max(LEAST_RATE, this.limit / 2);
  }

  private adjust(failed: boolean): void {
    const { usual, delay } = this.errors;
    const demand = Math.max(1, this.traffic.demand);
    if (failed) {
      // Cutting a pace that is far from being used would relieve nothing.
      this.limit = Math.min(this.limit, 2 * demand);
      this.tokens = Math.min(this.tokens, 2);
      this.isAmple = false;
    }
    const seconds = Math.max(WINDOW_SECONDS, (2 * delay) / 1000);
    const window = Math.max(LEAST_WINDOW_CALLS, this.limit * seconds);
    // Successes make up for the failures that come anyway, and a little more.
    const change = failed ? -1 : (PROBING_SHARE + usual) / (1 - usual);
    this.limit = Math.max(LEAST_RATE, this.limit * Math.exp(change / window));
    this.unrest = Math.max(0, this.unrest - change);
    if (this.unrest >= Math.max(1, PROBING_SHARE * window)) this.endCalm();
    this.used = average(this.used, Math.min(this.limit, demand), FAR * window);
    this.watchFall(failed);
  }

  private endCalm(): void {
    if (typeof this.origin === 'object') this.errors.noteTrial(true);
    this.origin = undefined;
    this.unrest = this.calm = 0;
  }

  /** Failures that go on however far the pace falls are not the load's. */
  private watchFall(failed: boolean): void {
    if (this.used > this.peak.rate) this.peak = { rate: this.used, calls: 0, failures: 0 };
    const { peak, limit } = this;
    peak.calls++;
    peak.failures += Number(failed);
    if (!failed) return;
    const share = peak.failures / peak.calls;
    if (limit <= Math.max(this.least, peak.rate / FAR)) {
      this.startTrial({ share, rate: limit, areWorse: false });
    } else if (share < MARGIN && this.used * CHANGE ** 2 < peak.rate && peak.failures > RUN) {
      // Too few to be worth a trial, and too many for the pace to grow.
      this.errors.background = share;
    }
  }
}
