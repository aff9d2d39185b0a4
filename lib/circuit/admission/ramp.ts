const FIRST_SHARE = 0.1;

/** Admits an evenly rising share of calls. It counts rather than draws lots, so it never bursts. */
export class Ramp {
  /** Starts full enough for the first call to pass. */
  private credit = 1 - FIRST_SHARE;

  constructor(
    private readonly start: number,
    private readonly duration: number,
  ) {}

  shareAt(now: number): number {
    return Math.min(1, FIRST_SHARE + ((1 - FIRST_SHARE) * (now - this.start)) / this.duration);
  }

  isOver(now: number): boolean {
    return now - this.start >= this.duration;
  }

  admits(now: number): boolean {
    this.credit += this.shareAt(now);
    // Ten tenths add up to a hair under one.
    if (this.credit < 1 - 1e-9) return false;
    this.credit -= 1;
    return true;
  }
}
