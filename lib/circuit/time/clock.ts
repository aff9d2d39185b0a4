import type { Subscription } from 'rxjs';

export interface Clock {
  now(): number;
}

export interface Timers extends Clock {
  /** The application has closed. */
  readonly closed: boolean;
  /** Runs `work` after `delay`. Only an `isAwaited` timer keeps the process alive. */
  after(delay: number, work: () => void, isAwaited?: boolean): Subscription;
}

/** A clock that also knows how long our own event loop has stood still. */
export interface StallClock extends Clock {
  /** The latest reading. */
  readonly latest: number;
  /** `latest` is kept fresh to a tenth of a second, so a rough time needs no reading. */
  readonly isTicking: boolean;
  /** Milliseconds spent in stalls, ever, as of the latest reading. */
  readonly stalled: number;
}

export function formatDuration(milliseconds: number): string {
  if (milliseconds < 1000) return `${Math.round(milliseconds)}ms`;
  const [size, unit] = milliseconds < 120_000 ? [1000, 's'] : [60_000, 'm'];
  return `${Number((milliseconds / size).toFixed(1))}${unit}`;
}
