import type { Clock } from './time/clock.js';

const SAMPLES = 20;
/** After this long with no answer, the old ones say nothing of the dependency. */
const STALE_MS = 60_000;

/** How long the latest answers of one circuit or key took. */
export class Latency {
  /** Ever. */
  answers = 0;
  answeredAt = -Infinity;
  private latest: number[] = [];
  private sorted: number[] | undefined = undefined;

  constructor(private readonly clock: Clock) {}

  record(milliseconds: number, now: number): void {
    if (now - this.answeredAt > STALE_MS) this.latest = [];
    if (this.latest.push(milliseconds) > SAMPLES) this.latest.shift();
    this.sorted = undefined;
    this.answeredAt = now;
    this.answers++;
  }

  /** The time within which this share of them came, if there are any. */
  quantile(share: number): number | undefined {
    if (this.clock.now() - this.answeredAt > STALE_MS) return undefined;
    this.sorted ??= this.latest.toSorted((one, other) => one - other);
    return this.sorted[Math.ceil(share * (this.sorted.length - 1))];
  }

  /** The time that a call needs, one or two stragglers apart. */
  get usual(): number | undefined {
    return this.quantile(0.9);
  }
}
