import type { Clock } from '../time/clock.js';
import type { Bucket, SlidingWindow } from './tally.js';

const BUCKETS = 100;

/**
 * The outcomes of the last `duration`. Those within a hundredth of it share a bucket and leave
 * together, so memory is bounded and an outcome is forgotten at most 1 % early, never late.
 */
export class TimeWindow implements SlidingWindow {
  calls = 0;
  failures = 0;
  readonly buckets: Bucket[] = [];

  constructor(
    private readonly duration: number,
    private readonly countsSuccesses: boolean,
  ) {}

  add(failed: boolean, clock: Clock): void {
    if (!failed && !this.countsSuccesses) return;
    const now = clock.now();
    this.dropOlderThan(now);
    let bucket = this.buckets.at(-1);
    if (bucket === undefined || now - bucket.start >= this.duration / BUCKETS) {
      bucket = { start: now, calls: 0, failures: 0 };
      this.buckets.push(bucket);
    }
    bucket.calls++;
    this.calls++;
    if (failed) {
      bucket.failures++;
      this.failures++;
    }
  }

  age(clock: Clock): void {
    this.dropOlderThan(clock.now());
  }

  clear(): void {
    this.calls = this.failures = this.buckets.length = 0;
  }

  private dropOlderThan(now: number): void {
    const { buckets } = this;
    while (buckets.length > 0 && now - buckets[0].start >= this.duration) {
      this.calls -= buckets[0].calls;
      this.failures -= buckets[0].failures;
      buckets.shift();
    }
  }
}
