import type { StallClock } from '../time/clock.js';
import { average, ENOUGH, LAG_MS, MARGIN } from './evidence.js';

/** The calls that the background share is an average of. */
const BACKGROUND_CALLS = 100;
/** For each good call that a fruitless trial refused, this many pass before the next one. */
const PAYBACK = 100;
const MOST_FRUITLESS = 6;

/** The next multiple of a power of two, which is where other instances' waits end too. */
export function roundTime(time: number, period: number): number {
  const step = 2 ** Math.ceil(Math.log2(period));
  return Math.ceil(time / step) * step;
}

/** The share of calls that fail whatever the load, as quiet spells and trials have shown it. */
export class ErrorBaseline {
  /** Trials that came to nothing. Each doubles what the next must wait for. */
  fruitless = 0;
  /** The small share that fails even when all is well. */
  private background = 0;
  /** The share that a cut was seen not to cure. */
  private tolerated = 0;
  private toleratedUntil = 0;
  /** The share that failed before the first fruitless trial. */
  private first = 0;

  constructor(private readonly clock: StallClock) {}

  get share(): number {
    return Math.max(this.background, this.clock.latest < this.toleratedUntil ? this.tolerated : 0);
  }

  /** A higher share of failures is trouble. */
  get threshold(): number {
    const { share } = this;
    return share + MARGIN * (1 - share);
  }

  /**
   * How long the next trial must wait. Errors may lag behind the load if they have gone on rising
   * since a fruitless one, or can rise no further.
   */
  lagAt(share: number): number {
    const { fruitless } = this;
    const mayLag = share > Math.min(this.first + MARGIN, 1 - MARGIN) && fruitless < MOST_FRUITLESS;
    return mayLag ? LAG_MS * Math.min(fruitless, ENOUGH) : 0;
  }

  /** `share` failed with no sign of an overload. It counts in full unless its `calls` were few. */
  noteBackground(share: number, calls = Infinity): void {
    const memory = Math.max(1, BACKGROUND_CALLS / calls);
    this.background = average(this.background, Math.min(1 - 2 * MARGIN, share), memory);
  }

  /** No more than `share` can be failing whatever the load. */
  lowerTo(share: number): void {
    this.background = Math.min(this.background, share);
    this.tolerated = Math.min(this.tolerated, share);
  }

  /** What a trial showed does not hold for a dependency that has been down since. */
  endTolerance(): void {
    this.tolerated = 0;
  }

  /** `share` failed under a cut and `before` without it. It cost the good calls of `lostMs`. */
  tolerate(before: number, share: number, lostMs: number): void {
    const { fruitless } = this;
    const pause = Math.max(2 * LAG_MS, PAYBACK * lostMs) * 2 ** fruitless;
    if (fruitless === 0) this.first = before;
    // One trial may have been out of step with the other instances', so its own share is all that it shows.
    this.tolerated = Math.min(1 - MARGIN, fruitless > 0 ? Math.max(before, this.share) : share);
    this.toleratedUntil = roundTime(this.clock.latest + pause, pause);
    this.noteTrial(false);
  }

  noteTrial(hasHelped: boolean): void {
    this.fruitless = Math.max(0, Math.min(MOST_FRUITLESS, this.fruitless + (hasHelped ? -1 : 1)));
  }
}
