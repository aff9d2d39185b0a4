import type { SlidingWindow } from './tally.js';

/** Failures up to this share of the calls are what healthy dependencies have too. */
const SMALL_SHARE = 0.1;

/** The failures of the whole closed period, however long that lasts, or of the current streak. */
export class FailureCount implements SlidingWindow {
  readonly calls = 0;
  failures = 0;
  /** Since the first failure. */
  private successes = 0;
  private streak = 0;

  constructor(private readonly isConsecutive: boolean) {}

  add(failed: boolean): void {
    if (failed) {
      this.failures++;
      this.streak++;
    } else if (this.failures > 0) {
      this.successes++;
      this.streak = 0;
      if (this.isConsecutive) this.clear();
    }
  }

  clear(): void {
    this.failures = this.successes = this.streak = 0;
  }

  /** Not for an outage, even one that follows a stray failure. */
  advice(): string | undefined {
    const { failures, streak } = this;
    const calls = failures + this.successes;
    if (failures < 2 || failures > SMALL_SHARE * calls || streak > failures / 2) return undefined;
    return (
      `it opened on ${failures} failures in ${calls} calls, because Policy.MaxFails never forgets a failure. ` +
      'To keep calling a dependency that mostly works, set policy: Policy.Adaptive, or give MaxFails a window.'
    );
  }
}
