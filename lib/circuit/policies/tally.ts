import type { SchedulerLike } from 'rxjs';

export type Clock = Pick<SchedulerLike, 'now'>;

/** The outcomes that a policy judges. `calls` is kept only where a window needs it. */
export interface Tally {
  readonly calls: number;
  readonly failures: number;
  /** Under a time window: when they happened, oldest first. */
  readonly buckets?: readonly Bucket[];
}

/** Outcomes from about the same time. */
export interface Bucket {
  readonly start: number;
  calls: number;
  failures: number;
}

/** Remembers a closed period's outcomes, for as long as the policy wants them. */
export interface Memory extends Tally {
  add(failed: boolean, clock: Clock): void;
  /** Drops what time has carried out of the window. */
  age?(clock: Clock): void;
  clear(): void;
  advice?(): string | undefined;
}

/** The failures of the whole closed period, or of the current streak. */
export class FailureCount implements Memory {
  readonly calls = 0;
  failures = 0;

  constructor(private readonly consecutive: boolean) {}

  add(failed: boolean): void {
    if (failed) this.failures++;
    else if (this.consecutive) this.failures = 0;
  }

  clear(): void {
    this.failures = 0;
  }
}
