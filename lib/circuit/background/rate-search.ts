/** Calls a second. */
export const FIRST_RATE = 20;
const LEAST_RATE = 0.1;
/** Growth, as a share of the rate in a second: at first or back to a rate that held, and at least. */
const FIRST_GROWTH = 4;
const LEAST_GROWTH = 0.005;
/** Calls a second in each second, up to this share. Equal steps even out the instances' rates. */
const FAIR_STEP = 0.3;
const MOST_FAIR_GROWTH = 0.02;
/** A short queue does no harm, so the search for one goes on at this growth or more. */
const QUEUE_GROWTH = 0.1;
/** Slow calls tell of trouble late, so the rate grows by at most this share in a call's time. */
const GROWTH_PER_TRIP = 0.35;
/** Each cut divides the growth by this, and each such time with no cut doubles it. */
const CAUTION = 8;
const DOUBLING_MS = 3000;
/** This far past the rate of the last cut, the dependency has more room than it had. */
const PAST = 1.1;
const PAST_DOUBLING_MS = DOUBLING_MS / 4;
/** Of the rate, the most and the least that a rejection leaves. */
const GENTLE_CUT = 0.87;
const HARSH_CUT = 0.5;
/** A cut for a queue leaves this many times the calls that would have none, and this share at most. */
const SHORT_QUEUE = 1.1;
const GENTLEST_CUT = 0.95;
/** So few calls at once cannot be the queue, so no such cut goes below them. */
const LEAST_IN_FLIGHT = 0.75;
/** After it, the rate creeps back by this share in a second or in a call's time, and up to this factor. */
const CREEP_GROWTH = 0.3;
const CREEP_PER_TRIP = 0.02;
const MOST_CREEP = 1.4;

const oneAtATime = (latency: number): number => Math.min(FIRST_RATE, 1000 / latency);

/** Closes in on the rate that a dependency can take: each cut makes the next step smaller. */
export class RateSearch {
  /** Calls a second. It includes the other calls once it `isShared`. */
  rate = FIRST_RATE;
  others = 0;
  cutAt = -Infinity;
  /** The rate to return to after a cut. */
  private held = 0;
  private returnGrowth = FIRST_GROWTH;
  private failedAt = Infinity;
  private growth = FIRST_GROWTH;
  /** The longest pause that a quota has asked for. It takes as long to show an excess. */
  private lag = 0;
  private grownAt: number | undefined = undefined;

  /** Until a first cut, nothing says that other calls take any room. */
  get isShared(): boolean {
    return this.cutAt > -Infinity;
  }

  /** What is left for background calls. */
  get own(): number {
    return Math.max(0, this.isShared ? this.rate - this.others : this.rate);
  }

  private get total(): number {
    return this.isShared ? this.rate : this.rate + this.others;
  }

  startOver(latency: number): void {
    this.rate = oneAtATime(latency);
    this.cutAt = -Infinity;
    this.held = 0;
    this.growth = FIRST_GROWTH;
  }

  /** After an outage. */
  resume(now: number): void {
    if (this.lag > 0) return;
    this.held = Math.max(this.held, HARSH_CUT * this.total);
    this.returnGrowth = FIRST_GROWTH;
    this.cut(Math.min(this.held, this.others + FIRST_RATE), now);
  }

  /** Takes a success. */
  grow(latency: number, now: number): void {
    const calm = Math.min(DOUBLING_MS, now - (this.grownAt ?? now));
    const trip = Math.max(latency, this.lag);
    const most = Math.min(FIRST_GROWTH, (1000 * GROWTH_PER_TRIP) / trip);
    this.grownAt = now;
    const doubling = this.total > PAST * this.failedAt ? PAST_DOUBLING_MS : DOUBLING_MS;
    this.growth = Math.min(
      most,
      this.isShared ? this.growth * 2 ** (calm / Math.max(doubling, trip)) : most,
    );
    const back = Math.min(this.held, this.rate + Math.min(most, this.returnGrowth));
    this.rate = Math.max(back, this.rate + this.growth);
    // The first answer may have been a slow one, as on a cold connection.
    if (!this.isShared) this.rate = Math.max(this.rate, oneAtATime(latency));
  }

  /** Failures in a row may be a blip, after which the rate returns to what held. */
  rejected(now: number): void {
    const isInARow = this.isShared && this.grownAt === undefined;
    if (!isInARow) this.failedAt = this.total;
    // The quicker it grew, the further it has overshot.
    const share = isInARow
      ? HARSH_CUT
      : Math.max(HARSH_CUT, GENTLE_CUT - this.growth / (2 * FIRST_GROWTH));
    this.cut(Math.min(GENTLE_CUT * this.total, this.total - (1 - share) * this.own), now);
    if (isInARow) return;
    this.held = this.rate;
    this.returnGrowth = FIRST_GROWTH;
    const fair = Math.min(MOST_FAIR_GROWTH, FAIR_STEP / this.rate);
    this.growth = Math.max(LEAST_GROWTH, fair, this.growth / CAUTION);
  }

  /** `share` of the calls at once would leave no queue. It may have been a pause, so the rate creeps back. */
  queued(share: number, latency: number, now: number): void {
    const { total, own, growth } = this;
    const kept = Math.max(HARSH_CUT, Math.min(GENTLEST_CUT, SHORT_QUEUE * share));
    this.failedAt = total;
    const least = Math.min(own, (1000 * LEAST_IN_FLIGHT * share) / latency);
    this.cut(total - own + Math.max(least, kept * own), now);
    this.held = Math.min(total, MOST_CREEP * this.rate);
    this.returnGrowth = Math.min(CREEP_GROWTH, (1000 * CREEP_PER_TRIP) / latency);
    this.growth = Math.max(Math.min(growth, QUEUE_GROWTH), growth / CAUTION);
  }

  /** Spread over the whole of its window, a `quota` of calls a second has some left for other calls. */
  spread(quota: number, pause: number): void {
    this.lag = Math.max(this.lag, pause);
    this.held = this.rate = Math.max(LEAST_RATE, Math.min(this.rate, GENTLE_CUT * quota));
    this.failedAt = quota;
    this.growth = Math.min(this.growth, (1000 * QUEUE_GROWTH) / CAUTION / this.lag);
  }

  /** The latest cuts were in vain. */
  hurry(): void {
    this.growth = FIRST_GROWTH / CAUTION;
  }

  private cut(rate: number, now: number): void {
    this.rate = Math.max(LEAST_RATE, rate);
    this.cutAt = now;
    this.grownAt = undefined;
  }
}
