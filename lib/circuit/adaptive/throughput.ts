import { ENOUGH, LAG_MS, MEMORY } from './evidence.js';

/** Of the answers that came before a cap. Instances' shares of a queue drift, so it is well under all. */
const LEAST_SHARE = 0.4;

/** Whether a cap costs work. A queue serves as many calls with a cap as without. */
export class Throughput {
  private answers = 0;
  private refusals = 0;
  private wasShort = false;

  constructor(
    /** Answers a millisecond before the cap, and how long they took. */
    private readonly rate: number,
    private readonly latency: number,
    private since: number,
  ) {}

  refuse(): void {
    this.refusals++;
  }

  /** Takes an answer. `true` when two stretches in a row have had refusals, and too few answers. */
  isShort(now: number): boolean {
    const length = now - this.since;
    const least = LEAST_SHARE * this.rate * length;
    this.answers++;
    if (least < MEMORY || length < Math.max(LAG_MS, ENOUGH * this.latency)) return false;
    const { wasShort } = this;
    const isShort = this.refusals > ENOUGH && this.answers + Math.sqrt(least) < least;
    this.restart(now);
    this.wasShort = isShort;
    return wasShort && isShort;
  }

  restart(now: number): void {
    this.since = now;
    this.answers = this.refusals = 0;
    this.wasShort = false;
  }
}
