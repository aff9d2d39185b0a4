import type { StallClock } from '../time/clock.js';
import { ConcurrencyTrial } from './concurrency-trial.js';
import { CHANGE, LATE_SHARE } from './evidence.js';
import { GrowthTrial } from './growth-trial.js';
import type { QueueWatch } from './queue-watch.js';
import { type Load, Round } from './round.js';
import type { CallSample } from './sample.js';
import type { Traffic } from './traffic.js';

/** Of the patience: a queue this long keeps the dependency busy, and its tail within a quarter. */
export const QUEUE_SHARE = 1 / 7;
/** The most that one answer counts for, and the least share of calls that pass. */
const STEP = 0.1;
/** A quick answer is taken to show room for this many times the calls at most. */
const MOST_ROOM = 6;
/** A dependency may stay slow this long after its last timeouts, and after its load was cut. */
const AFTER_TIMEOUTS_MS = 6000;
const AFTER_CUT_MS = 12_000;

/** Keeps a queue short, by a cap on the calls at once. It comes down by halves, each of them a trial. */
export class ConcurrencyLimit {
  limit: number;
  /** The number of the last call that was sent before it. */
  readonly since: number;
  private trial: ConcurrencyTrial | undefined;
  private readonly growth: GrowthTrial;
  private hasHelped: boolean;
  private isTimely = false;
  /** The last halving brought no quicker answers. */
  private wasLevel = false;
  private timedOutAt = -Infinity;
  private credit = 0;
  private round = new Round();
  private before: Load;
  private beforeAt: number;

  /** `isProven`: a rate limit has already shown that the trouble comes with the load. */
  constructor(
    private readonly traffic: Traffic,
    private readonly queue: QueueWatch,
    private readonly first: Load,
    isProven: boolean,
    clock: StallClock,
  ) {
    const { place, latency } = first;
    this.limit = Math.max(1, place / 2);
    this.since = traffic.sent;
    const isForecast = !isProven && latency < LATE_SHARE * traffic.patience;
    this.trial = isForecast ? new ConcurrencyTrial(first, traffic.now) : undefined;
    this.growth = new GrowthTrial(clock, traffic.patience);
    this.hasHelped = isProven;
    this.before = first;
    this.beforeAt = traffic.now;
  }

  /** Whether it can go, given how long it has refused no call. */
  isNeedless(calm: number): boolean {
    return this.isTimely && calm > 2 * this.traffic.patience;
  }

  /** The last place is given to a share of calls, so that many instances can split a small capacity. */
  admits(): boolean {
    const room = this.limit - this.traffic.inFlight;
    if (room >= 1) return true;
    this.credit += Math.max(0, room);
    const isAdmitted = this.credit >= 1;
    if (isAdmitted) this.credit--;
    else this.trial?.refuse();
    return isAdmitted;
  }

  /** `false` once it is seen not to help. */
  record(sample: CallSample, took: number, isTimeout: boolean): boolean {
    const { target, round, traffic, trial, growth } = this;
    const { now, patience } = traffic;
    const isUnderIt = sample.number > this.since;
    if (isUnderIt || took <= target) this.fit(sample.place, took, growth.aim(target, patience));
    if (growth.hasGrown(this.limit, traffic.latency >= CHANGE * target, patience)) {
      traffic.base = Math.max(traffic.base, traffic.latency);
    }
    if (isTimeout) {
      if (!isUnderIt) this.timedOutAt = now;
      if (trial?.isBorneOut(now)) this.trial = undefined;
    } else if (trial?.isShort(now) && traffic.latency > CHANGE * target) return this.giveUp();
    if (!isUnderIt || !round.add(sample, took, isTimeout, now)) return true;
    this.round = new Round();
    this.learn(round);
    return this.trial?.isSwinging(round) ? this.giveUp() : this.judge(round);
  }

  /** Twice what the dependency takes anyway, if that is more than the queue's share and fits. */
  private get target(): number {
    const { base, patience } = this.traffic;
    const fitting = Math.min(2 * base, Math.max((base + patience) / 2, CHANGE * base));
    return Math.max(QUEUE_SHARE * patience, fitting);
  }

  /** By Little's law the place that meets the target is in proportion, within reason. */
  private fit(place: number, took: number, target: number): void {
    const { limit } = this;
    const change = (place * Math.min(MOST_ROOM, target / took)) / limit;
    if (took <= target && change < 1) return;
    // Each halving is judged before the next, or the cap would pass what the dependency can serve.
    const least = Math.max(STEP, Math.min(limit, this.before.place / 2));
    this.limit = Math.max(least, limit * change ** Math.min(STEP, 1 / limit));
  }

  private giveUp(): false {
    this.queue.distrust();
    return false;
  }

  private learn({ latency, place, isTimingOut }: Round): void {
    const { traffic } = this;
    // One quick round may be luck.
    this.isTimely = Math.max(latency, traffic.latency) < this.target;
    if (isTimingOut) {
      this.trial = undefined;
      this.timedOutAt = traffic.now;
      // A base that brings timeouts may have been a queue's doing.
      traffic.base /= CHANGE;
    }
    const isFull = place * CHANGE ** 2 > this.limit;
    if (!isFull || latency * CHANGE ** 2 >= this.first.latency) return;
    this.hasHelped = true;
    traffic.base = Math.min(traffic.base, latency);
    this.queue.noteRelief(latency);
  }

  /** Half the calls take half as long in a queue. If they take as long as before, there is none. */
  private judge(round: Round): boolean {
    const { before, first, traffic } = this;
    const { latency, place } = round;
    const { now } = traffic;
    const isCutting = !this.isTimely && place < before.place * CHANGE;
    if (isCutting && place > CHANGE * Math.max(STEP, before.place / 2)) return true;
    const isLevel = isCutting && latency * CHANGE > before.latency;
    const mayLag = now - this.timedOutAt < AFTER_TIMEOUTS_MS && now - this.beforeAt < AFTER_CUT_MS;
    if (isLevel && mayLag) {
      // The verdict can wait, but while calls are being lost, the next halving cannot.
      if (round.isTimingOut) this.before = { place, latency: before.latency };
      return true;
    }
    // A cap that has helped takes two halvings to doubt, and then aims higher.
    if (isLevel && (this.wasLevel || !this.hasHelped)) {
      this.queue.tolerate(latency);
      // Other instances' calls may be the queue, so one halving sets no base.
      if (!this.hasHelped) return false;
      traffic.base = latency;
      this.limit = Math.max(2 * before.place, (first.place * latency) / first.latency);
    }
    this.wasLevel = isLevel;
    [this.before, this.beforeAt] = [round, now];
    return true;
  }
}
