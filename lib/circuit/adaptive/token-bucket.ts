import type { ErrorWatch } from './error-watch.js';
import type { Mark, Traffic } from './traffic.js';

/** Each failure takes one call out of a window this long, which is also the most that calls save up. */
const WINDOW_SECONDS = 0.25;
const LEAST_WINDOW_CALLS = 10;
/** Borrowed tokens are paid back, so that the rate stays near what passes. */
const MOST_DEBT = 4;
/** The failures that are spent on finding out whether there is more room. */
const PROBING_SHARE = 0.03;
/** Growth a second: this, times the square of the round trips with no failure. */
const GROWTH = 0.1;
/** Any faster, and the rate would pass a fragile dependency's capacity before its errors tell. */
const MOST_GROWTH = 2.5;
/** A failure weighs in full while this share of the calls count. */
const COUNTED_SHARE = 1 / 3;
/** Some calls must pass, or nothing would tell that the trouble is over. */
export const LEAST_RATE = 0.15;

/** Its rate falls with each failure, and grows ever faster while there is none. */
export class TokenBucket {
  /** It holds nothing back, until a call fails. */
  isAmple = false;
  /** The round trips since failures last stopped its growth. */
  calm = 0;
  private tokens = 1;
  /** Failures beyond those that are expected. */
  private unrest = 0;
  private at: number;
  private readonly mark: Mark;

  constructor(
    private readonly traffic: Traffic,
    private readonly errors: ErrorWatch,
    public rate: number,
    /** How long errors take to follow the load, beyond their calls' own time. */
    private readonly lag: number,
  ) {
    this.at = traffic.now;
    this.mark = traffic.mark;
  }

  /** The calls of which a failure takes one. */
  get window(): number {
    const seconds = Math.max(WINDOW_SECONDS, (2 * this.errors.delay + this.lag) / 1000);
    return Math.max(LEAST_WINDOW_CALLS, this.rate * seconds);
  }

  /** Grows with time, not with answers, at up to a `share` of its fastest, until it is `ample`. */
  advance(share: number, ample: number): void {
    const { now, latency } = this.traffic;
    const seconds = Math.max(0, now - this.at) / 1000;
    // It takes a round trip, and a call, to know that nothing has failed.
    const trip = Math.max(
      1,
      (2 * Math.max(latency, this.errors.delay) + this.lag) / 1000,
      1 / this.rate,
    );
    this.calm += seconds / trip;
    this.rate *= Math.exp(seconds * Math.min(share * MOST_GROWTH, GROWTH * this.calm ** 2));
    this.isAmple ||= this.rate >= ample;
    if (this.isAmple) this.rate = ample;
    // A batch gets all that the pause before it has earned.
    const earned = this.rate * seconds;
    const burst = Math.max(2, this.rate * WINDOW_SECONDS, earned, this.tokens);
    this.tokens = Math.min(burst, this.tokens + earned);
    this.at = now;
  }

  /** A call that `hasRoom` for another reason may borrow its token. */
  admits(hasRoom: boolean): boolean {
    if (this.isAmple) return true;
    if (this.tokens < 1 && !hasRoom) return false;
    this.tokens = Math.max(-MOST_DEBT, this.tokens - 1);
    return true;
  }

  refund(): void {
    this.tokens++;
  }

  /** `true` when failures have stopped its growth. */
  record(failed: boolean): boolean {
    const usual = this.errors.baseline.share;
    // Cutting a rate that is far from being used would relieve nothing.
    if (failed) this.cut(Math.min(this.rate, 2 * Math.max(1, this.traffic.demand)));
    const { window } = this;
    // Calls that do not count, such as 404s, were served too.
    const weight = Math.min(1, this.traffic.countedSince(this.mark) / COUNTED_SHARE);
    // Successes make up for the failures that come anyway, and a little more.
    const change = failed ? -weight : (PROBING_SHARE + usual) / (1 - usual);
    this.rate = Math.max(LEAST_RATE, this.rate * Math.exp(change / window));
    this.unrest = Math.max(0, this.unrest - change);
    if (this.unrest < Math.max(1, PROBING_SHARE * window)) return false;
    this.unrest = this.calm = 0;
    return true;
  }

  cut(rate: number): void {
    this.rate = Math.max(LEAST_RATE, rate);
    this.tokens = Math.min(this.tokens, 2);
    this.isAmple = false;
  }
}
