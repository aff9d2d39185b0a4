import { CHANGE, LAG_MS, RUN } from './evidence.js';
import type { QueueWatch } from './queue-watch.js';
import { Round } from './round.js';
import type { CallSample } from './sample.js';
import type { Traffic } from './traffic.js';

/** Of the patience: a queue this long keeps the dependency busy, and leaves room for the tail. */
export const QUEUE_SHARE = 1 / 7;
/** The most that one answer counts for, and the least share of calls that pass. */
const STEP = 0.1;
/** A dependency whose calls time out may stay slow for this long after its load has gone. */
const LONGEST_LAG_MS = RUN * LAG_MS;

/** A load, and the latency that came with it. */
export interface Load {
  readonly place: number;
  readonly latency: number;
}

/** Keeps a queue short, by a cap on the calls at once. It starts by halving them, as a trial. */
export class ConcurrencyLimit {
  limit: number;
  /** The number of the last call that was sent before it. */
  readonly since: number;
  private wasLevel = false;
  private isTimely = false;
  private credit = 0;
  private round = new Round();
  private before: Load;
  private beforeAt: number;

  constructor(
    private readonly traffic: Traffic,
    private readonly queue: QueueWatch,
    private readonly first: Load,
    private hasHelped: boolean,
  ) {
    this.limit = Math.max(1, first.place / 2);
    this.since = traffic.sent;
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
    if (this.credit < 1) return false;
    this.credit--;
    return true;
  }

  /** `false` once it is seen not to help. */
  record(sample: CallSample, took: number, isTimeout: boolean): boolean {
    const { target, round } = this;
    // By Little's law the place that meets the target is in proportion, within reason.
    const change = (sample.place * Math.min(RUN, target / took)) / this.limit;
    const isUnderIt = sample.number > this.since;
    if (took > target ? isUnderIt : change > 1) {
      // Each halving is judged before the next, or it would pass what the dependency can serve.
      const least = Math.max(STEP, Math.min(this.limit, this.before.place / 2));
      this.limit = Math.max(least, this.limit * change ** Math.min(STEP, 1 / this.limit));
    }
    if (!isUnderIt || !round.add(sample, took, isTimeout, this.traffic.now)) return true;
    this.round = new Round();
    return this.judge(round);
  }

  /** Twice what the dependency takes anyway, if that is more than the queue's share and fits. */
  private get target(): number {
    const { base, patience } = this.traffic;
    const fitting = Math.min(2 * base, Math.max((base + patience) / 2, CHANGE * base));
    return Math.max(QUEUE_SHARE * patience, fitting);
  }

  /** Half the calls take half as long in a queue. If they take as long as before, there is none. */
  private judge(round: Round): boolean {
    const { before, traffic, queue } = this;
    const { latency, place } = round;
    this.isTimely = latency < this.target;
    if (place * CHANGE ** 2 > this.limit && latency * CHANGE ** 2 < this.first.latency) {
      this.hasHelped = true;
      traffic.base = Math.min(traffic.base, latency);
      queue.slow = Math.min(queue.slow, latency);
    }
    let isLevel = false;
    if (!this.isTimely && place < before.place * CHANGE) {
      if (place > CHANGE * Math.max(STEP, before.place / 2)) return true;
      isLevel = latency * CHANGE > before.latency;
      const mayLag = round.timeouts > 0 && traffic.now - this.beforeAt < LONGEST_LAG_MS;
      if (isLevel && mayLag) return true;
    }
    // A cap that has helped takes two halvings to doubt, and then aims higher.
    if (isLevel && (this.wasLevel || !this.hasHelped)) {
      queue.slow = traffic.base = latency;
      if (!this.hasHelped) return false;
      this.limit = Math.max(2 * before.place, (this.first.place * latency) / this.first.latency);
    }
    this.wasLevel = isLevel;
    [this.before, this.beforeAt] = [round, traffic.now];
    return true;
  }
}
