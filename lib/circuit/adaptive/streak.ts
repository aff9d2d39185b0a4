/** Failures in a row that mean an outage, and the chance of them that is put up with. */
const LEAST_LENGTH = 6;
const FALSE_OUTAGE_CHANCE = 1e-4;
/** The recent share of failures is of about this many calls, and never so high that nothing opens. */
const MEMORY = 15;
const MOST_SHARE = 0.85;

/** Failures in a row, by when the calls were sent: an old call's outcome says nothing of now. */
export class Streak {
  length = 0;
  since = 0;
  /** A stream has given a value meanwhile. */
  isInterrupted = false;
  /** Of the calls before this streak, those that failed. */
  private share = 0;

  get isBeyondChance(): boolean {
    const chance = Math.min(MOST_SHARE, this.share) ** this.length;
    return this.length >= LEAST_LENGTH && chance <= FALSE_OUTAGE_CHANCE;
  }

  extend(startedAt: number): void {
    if (this.length++ > 0) return;
    this.since = startedAt;
    this.isInterrupted = false;
  }

  noteSuccess(startedAt: number): void {
    if (this.length > 0 && startedAt < this.since) return;
    const kept = 1 - 1 / MEMORY;
    this.share = (1 - (1 - this.share) * kept ** this.length) * kept;
    this.length = 0;
  }

  noteValue(startedAt: number): void {
    this.isInterrupted ||= startedAt >= this.since;
  }

  clear(): void {
    this.length = 0;
  }
}
