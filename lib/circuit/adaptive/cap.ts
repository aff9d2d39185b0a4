import type { Ticket } from './ticket.js';

/** The most that one call's word counts for. */
const MOST_WEIGHT = 0.1;
/** A very fast answer says only that there is much more room. */
const MOST_HEADROOM = 8;
/** Some calls must pass, or nothing would tell that the queue has gone. */
const LEAST_CAP = 0.1;
/** Slow answers in a row at half the cap, which show that the delay is no queue of ours. */
const FUTILE_ANSWERS = 10;

/** Holds a queue at a set delay, by a cap on the calls at once. */
export class Cap {
  private credit = 0;
  /** The cap at the last answer that was quick enough. */
  private lastGood: number;
  private futileAnswers = 0;

  constructor(public limit: number) {
    this.lastGood = limit;
  }

  /** The last place is given to a share of calls, so that many instances can split a small capacity. */
  admits(running: number): boolean {
    const room = this.limit - running;
    if (room >= 1) return true;
    this.credit += Math.max(0, room);
    if (this.credit < 1) return false;
    this.credit--;
    return true;
  }

  /**
   * A call that went in as the nth took so long: by Little's law, the place that meets the target is
   * in proportion. It judges the place that it had, so a late answer cannot cut twice for one cause.
   */
  hear({ place, cap = Infinity }: Ticket, took: number, target: number): void {
    const fitting = (Math.min(place, cap) * target) / Math.max(1, took);
    const change = Math.min(MOST_HEADROOM, fitting / this.limit);
    if (took < target && change < 1) return;
    const weight = Math.min(MOST_WEIGHT, 1 / this.limit);
    this.limit = Math.max(LEAST_CAP, this.limit * change ** weight);
  }

  /** For each success. `true` when cutting has not helped. */
  provesFutile({ place }: Ticket, isQuickEnough: boolean): boolean {
    if (!isQuickEnough) {
      return place <= Math.max(1, this.lastGood / 2) && ++this.futileAnswers >= FUTILE_ANSWERS;
    }
    this.lastGood = this.limit;
    this.futileAnswers = 0;
    return false;
  }
}
