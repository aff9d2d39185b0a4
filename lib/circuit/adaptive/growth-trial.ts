import type { StallClock } from '../time/clock.js';
import { roundTime } from './error-baseline.js';

/** In patiences. */
const PERIOD = 32;
const LENGTH = 4;
/** How much further the cap aims meanwhile. */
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

  /** The latency to aim at. A trial goes halfway to the patience at most, so that no call is lost to it. */
  aim(target: number, patience: number): number {
    if (this.limitBefore === undefined) return target;
    return Math.max(target, Math.min(SLACK * target, (target + patience) / 2));
  }

  /**
   * Takes the cap at each answer. A latency that has risen shows the queue, and ends the trial.
   * `true` at the end of a trial in which the cap has grown without that.
   */
  hasGrown(limit: number, hasRisen: boolean, patience: number): boolean {
    const elapsed = this.clock.latest - this.startsAt;
    if (elapsed < 0) return false;
    const before = (this.limitBefore ??= limit);
    if (!hasRisen && elapsed < LENGTH * patience) return false;
    this.limitBefore = undefined;
    this.startsAt = this.nextStart(patience);
    return !hasRisen && limit >= LEAST_GROWTH * before;
  }

  /** A queue that instances share grows only if they all try at once. */
  private nextStart(patience: number): number {
    return roundTime(this.clock.latest + (PERIOD / 2) * patience, PERIOD * patience);
  }
}
