import type { Clock } from '../time/clock.js';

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
