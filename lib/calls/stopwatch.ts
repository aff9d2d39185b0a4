import type { Clock } from '../circuit/time/clock.js';

/** Times one call, for the options that need it. Time spent waiting for a reader is left out. */
export class Stopwatch {
  private ownSince: number | undefined = undefined;
  private pausedAt: number | undefined = undefined;

  constructor(
    private readonly clock: Clock,
    /** Someone listened for calls when this one began. */
    readonly isReported: boolean,
    public startedAt = clock.now(),
  ) {}

  get elapsed(): number {
    return (this.pausedAt ?? this.clock.now()) - this.startedAt;
  }

  /** When the time began for which the dependency answers. */
  get ownStart(): number {
    return this.ownSince ?? this.startedAt;
  }

  /** The time until now was our own side's. */
  beginOwnTime(): void {
    this.ownSince = this.clock.now();
  }

  pause(): void {
    this.pausedAt ??= this.clock.now();
  }

  resume(): void {
    if (this.pausedAt !== undefined) this.startedAt += this.clock.now() - this.pausedAt;
    this.pausedAt = undefined;
  }
}
