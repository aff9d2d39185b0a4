import { ENOUGH, LAG_MS, MEMORY } from './evidence.js';
import type { Load, Round } from './round.js';

/** Of the answers that came before a cap. Instances' shares of a queue drift, so it is well under all. */
const LEAST_SHARE = 0.4;
/** Of the latency before a cap: it has fallen once under the first, and is back once over the second. */
const FALLEN = 0.4;
const BACK = 0.6;

/**
 * Checks a cap that rests on a forecast, with no call lost yet. A queue serves as many calls with a
 * cap as without, and does not come back while the cap holds.
 */
export class ConcurrencyTrial {
  private answers = 0;
  private refusals = 0;
  private timeouts = 0;
  private wasShort = false;
  private hasFallen = false;

  constructor(
    private readonly before: Load,
    private since: number,
  ) {}

  refuse(): void {
    this.refusals++;
  }

  /** Takes a timeout. `true` once there are too many for a long tail, so the forecast was right. */
  isBorneOut(now: number): boolean {
    this.restart(now);
    return ++this.timeouts > Math.max(ENOUGH, this.before.place / 2);
  }

  /** Takes an answer. `true` when two stretches in a row have had refusals, and too few answers. */
  isShort(now: number): boolean {
    const { place, latency } = this.before;
    const length = now - this.since;
    const least = (LEAST_SHARE * length * place) / latency;
    this.answers++;
    if (least < MEMORY || length < Math.max(LAG_MS, ENOUGH * latency)) return false;
    const { wasShort } = this;
    const isShort = this.refusals > ENOUGH && this.answers + Math.sqrt(least) < least;
    this.restart(now);
    this.wasShort = isShort;
    return wasShort && isShort;
  }

  /** Takes a round. `true` when the latency has come back without the calls. */
  isSwinging({ latency, floor, place }: Round): boolean {
    const { before } = this;
    if (this.hasFallen) return floor > BACK * before.latency && place < before.place / 2;
    this.hasFallen = latency < FALLEN * before.latency;
    return false;
  }

  private restart(now: number): void {
    this.since = now;
    this.answers = this.refusals = 0;
    this.wasShort = false;
  }
}
