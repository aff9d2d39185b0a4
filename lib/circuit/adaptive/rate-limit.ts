import { RateTrial } from './rate-trial.js';
import type { ErrorWatch } from './error-watch.js';

/** Each failure takes one call out of a window this long, or of this many calls if that is more. */
const WINDOW_SECONDS = 0.25;
const LEAST_WINDOW_CALLS = 10;
/** The failures that are spent on finding out whether there is more room. */
const PROBING_SHARE = 0.02;
/** Growth a second after one calm spell. It rises with the square of the calm. */
const CALM_GROWTH = 0.1;
const CALM_SPELL_MS = 1300;
/** Any faster, and the rate would pass a fragile dependency's capacity before its errors tell. */
const MOST_GROWTH = 2.5;
/**
 * After an outage: the share of calls to start with, and the most growth a second and a call. A
 * relapse takes the next. A quiet instance hears of trouble only by its calls, so those bind it.
 */
const RECOVERIES = [
  { share: 0.3, least: 1, growth: MOST_GROWTH, perCall: Infinity },
  { share: 0.1, least: 0.2, growth: 0.5, perCall: 0.2 },
  { share: 0.04, least: 0.15, growth: 0.3, perCall: 0.1 },
];
/** A recovery has held after this many successes, or this long if calls are few. */
const PROOF_CALLS = 15;
const PROOF_MS = 60_000;
/** Calls come unevenly: this much of the rate may be saved up. */
const BURST_SECONDS = 0.2;
const LEAST_BURST = 2;
/** Bounds that keep some calls coming, and the sums finite. */
const LEAST_RATE = 0.15;
const MOST_RATE = 1e7;

/** Holds calls to the rate that the dependency serves without errors. */
export class RateLimit {
  /** It has met no trouble since an outage ended. */
  isRecovering = false;
  followsOutage = false;
  private bounds = RECOVERIES[0];
  private successes = 0;
  private tokens = 1;
  /** Failures beyond the background's, since the calm began. */
  private unrest = 0;
  private calmSince: number;
  private readonly startedAt: number;

  private constructor(
    /** Calls a second. */
    public limit: number,
    private trial: RateTrial,
    private readonly errors: ErrorWatch,
    private at: number,
  ) {
    this.calmSince = this.startedAt = at;
  }

  static afterErrors(errors: ErrorWatch, demand: number, now: number): RateLimit {
    const { calls, successes } = errors;
    return new RateLimit(demand, new RateTrial(calls, successes, successes * demand), errors, now);
  }

  static afterOutage(errors: ErrorWatch, demand: number, now: number, relapses: number): RateLimit {
    const planned = RECOVERIES[Math.min(relapses, RECOVERIES.length - 1)];
    // A queue drains by itself, and is not worth a quiet instance's slow return.
    const bounds = errors.wasLate ? { ...planned, least: 1, perCall: Infinity } : planned;
    const rate = new RateLimit(
      Math.max(bounds.least, bounds.share * demand),
      new RateTrial(),
      errors,
      now,
    );
    rate.isRecovering = rate.followsOutage = true;
    rate.bounds = bounds;
    return rate;
  }

  get hasToken(): boolean {
    return this.tokens >= 1;
  }

  private get burst(): number {
    return Math.max(LEAST_BURST, this.limit * BURST_SECONDS);
  }

  ageAt(now: number): number {
    return now - this.startedAt;
  }

  /** Whether an opening now would be a relapse. */
  isOnProbation(now: number): boolean {
    return this.followsOutage && this.successes < PROOF_CALLS && this.ageAt(now) < PROOF_MS;
  }

  spend(): void {
    this.tokens--;
  }

  /** Growth comes with time, not with answers: a slow dependency would take many round trips. */
  advance(now: number, latency: number): void {
    const seconds = (now - this.at) / 1000;
    const spell = Math.max(CALM_SPELL_MS, 2 * latency, 1000 / this.limit);
    const calmGrowth = CALM_GROWTH * ((now - this.calmSince) / spell) ** 2;
    const most = Math.min(this.bounds.growth, this.bounds.perCall * this.limit);
    const growth = this.isRecovering ? most : Math.min(most, calmGrowth);
    if (this.errors.streak.length < 2) {
      this.limit = Math.min(MOST_RATE, this.limit * Math.exp(growth * seconds));
    }
    // A batch gets all that the pause before it has earned.
    const earned = this.limit * seconds;
    this.tokens = Math.min(Math.max(this.burst, earned, this.tokens), this.tokens + earned);
    this.at = now;
  }

  /** Takes a call that was sent at `rate`. Once cutting is seen not to help, undoes it and gives the share that fails anyway. */
  record(failed: boolean, rate: number, demand: number, now: number): number | undefined {
    const { background, delay } = this.errors;
    this.successes += Number(!failed);
    // Cutting a rate that is far from being used would relieve nothing.
    if (failed) this.limit = Math.min(this.limit, 2 * demand);
    const window = Math.max(
      LEAST_WINDOW_CALLS,
      this.limit * Math.max(WINDOW_SECONDS, (2 * delay) / 1000),
    );
    // Successes make up for the background's failures, and a little more.
    const change = failed ? -1 : (PROBING_SHARE + background) / (1 - background);
    if (failed) this.tokens = Math.min(this.tokens, this.burst);
    // Cutting further would only make the trial take longer.
    if (!failed || !this.trial.hasAmpleRoom(this.limit)) {
      this.limit = Math.max(LEAST_RATE, this.limit * (1 + change / window));
    }
    this.watchCalm(failed, window, now);
    const share = this.trial.record(failed, rate, window);
    if (share === undefined) return undefined;
    this.limit = this.trial.output / (1 - share);
    this.trial = new RateTrial();
    return share;
  }

  /** One failure ends a quiet circuit's calm. Among many calls or other errors, it takes more than chance gives. */
  private watchCalm(failed: boolean, window: number, now: number): void {
    const { background } = this.errors;
    const relief = (1.5 * (PROBING_SHARE + background)) / (1 - background);
    this.unrest = Math.max(0, this.unrest + (failed ? 1 : -relief));
    if (
      this.unrest <=
      0.5 + PROBING_SHARE * window + (6 * Math.sqrt(background)) / (1 - background)
    ) {
      return;
    }
    this.unrest = 0;
    this.calmSince = now;
    this.isRecovering = false;
  }
}
