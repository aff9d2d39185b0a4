import type { Clock } from '../circuit/time/clock.js';

/** Times one call, for the options that need it. Time spent waiting for a reader is left out. */
export class Stopwatch {
  /** When its method gave up the thread. Until then, a blocked event loop is the method's own doing. */
  yieldedAt: number | undefined = undefined;
  private pausedAt = 0;

  constructor(
    private readonly clock: Clock,
    /** Someone listened for calls when this one began. */
    readonly isReported: boolean,
    public startedAt = clock.now(),
  ) {}

  get elapsed(): number {
    return this.clock.now() - this.startedAt;
  }

  pause(): void {
    this.pausedAt = this.clock.now();
  }

  resume(): void {
    this.startedAt += this.clock.now() - this.pausedAt;
  }
}
