import type { Clock } from './time/clock.js';

const SAMPLES = 20;
/** After this long with no answer, the old ones say nothing of the dependency. */
const STALE_MS = 60_000;

/** The share of answers whose time a call needs: all but one or two stragglers. */
export const USUAL = 0.9;

export function quantile(sorted: readonly number[], share: number): number | undefined {
  return sorted.at(Math.ceil(share * (sorted.length - 1)));
}

/** How long the latest answers of one circuit or key took. */
export class Latency {
  /** Ever. */
  answers = 0;
  answeredAt = -Infinity;
  private samples: number[] = [];
  private sorted: number[] | undefined = undefined;

  constructor(private readonly clock: Clock) {}

  record(milliseconds: number, now: number): void {
    if (now - this.answeredAt > STALE_MS) this.samples = [];
    if (this.samples.push(milliseconds) > SAMPLES) this.samples.shift();
    this.sorted = undefined;
    this.answeredAt = now;
    this.answers++;
  }

  /** Quickest first. */
  get latest(): readonly number[] {
    if (this.clock.now() - this.answeredAt > STALE_MS) return [];
    return (this.sorted ??= this.samples.toSorted((one, other) => one - other));
  }

  get usual(): number | undefined {
    return quantile(this.latest, USUAL);
  }
}
