import type { CircuitLimit } from '../state.js';

export type Result = 'succeeded' | 'failed' | 'ignored';

/** One call's outcome, whether it was in the background or not. */
export interface Report {
  readonly result: Result;
  readonly cause: unknown;
  readonly startedAt: number;
  readonly isBackground: boolean;
}

/** Says how soon the next background call may start. It sets no timer, so a simulation can drive it. */
export interface Pace {
  /** Calls a second, if it has such a figure. */
  readonly rate: number | undefined;
  /** Milliseconds. `running` counts the background calls that await their first answer. */
  delay(running: number, limit: CircuitLimit | undefined): number;
  /** A background call starts, or with -1 it turns out to have sent nothing. */
  spend(calls: 1 | -1): void;
  otherStarted(): void;
  record(report: Report): void;
  /** The circuit has closed after an outage. */
  recovered(): void;
}

/** A call that is never answered must not stop a job, so after this long one more may start. */
export const LONGEST_GAP_MS = 1000;
