import type { StallClock } from '../time/clock.js';
import { roundTime } from './error-baseline.js';

/** In patiences. */
const PERIOD = 32;
const LENGTH = 4;
/** How much longer a queue may be meanwhile, which is still under a quarter of the patience. */
const SLACK = 1.7;
/** Of the cap: a queue would have grown in proportion. */
const LEAST_GROWTH = 1.5;

/**
 * Lets a cap grow now and then. A latency that stays at its target shows no queue by itself, since
 * the dependency may have come to take that long anyway, and then nothing would ever move the cap.
 */
export class GrowthTrial {
  private startsAt: number;
  private limitBefore: number | undefined = undefined;

  constructor(
    private readonly clock: StallClock,
    patience: number,
  ) {
    this.startsAt = this.nextStart(patience);
  }

  /** What the target is multiplied by. */
  get slack(): number {
    return this.limitBefore === undefined ? 1 : SLACK;
  }

  /** Takes the cap at each answer. `true` at the end of a trial in which it has grown. */
  hasGrown(limit: number, patience: number): boolean {
    const elapsed = this.clock.latest - this.startsAt;
    if (elapsed < 0) return false;
    const before = (this.limitBefore ??= limit);
    if (elapsed < LENGTH * patience) return false;
    this.limitBefore = undefined;
    this.startsAt = this.nextStart(patience);
    return limit >= LEAST_GROWTH * before;
  }

  /** A queue that instances share grows only if they all try at once. */
  private nextStart(patience: number): number {
    return roundTime(this.clock.latest + (PERIOD / 2) * patience, PERIOD * patience);
  }
}
