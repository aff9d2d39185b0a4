import { toMilliseconds } from '../options/quantities.js';
import type { Settings } from '../options/settings.js';

const LONGEST_CHOSEN_MS = 3_600_000;

interface Callbacks {
  readonly settings: Settings;
  callbackThrew(option: string, error: unknown): void;
  gavePromise(option: string, answer: unknown): boolean;
}

interface IntervalContext {
  readonly breaker: Callbacks;
  readonly adaptive: { interval(failedProbes: number): number } | undefined;
}

function chosenInterval(context: Callbacks, cause: unknown): number {
  const { openIntervalFor } = context.settings;
  try {
    const chosen = cause === undefined ? undefined : openIntervalFor?.(cause);
    return context.gavePromise('openIntervalFor', chosen) ? NaN : toMilliseconds(chosen);
  } catch (error) {
    context.callbackThrew('openIntervalFor', error);
    return NaN;
  }
}

/** How long to stay open after `failedProbes` failed probes in a row. */
export function openInterval(
  { breaker, adaptive }: IntervalContext,
  failedProbes: number,
  cause: unknown,
): number {
  const { backoff, openInterval: base, picksIntervals } = breaker.settings;
  const chosen = chosenInterval(breaker, cause);
  if (chosen > 0) return Math.min(chosen, backoff?.max ?? LONGEST_CHOSEN_MS);
  if (adaptive && picksIntervals) return adaptive.interval(failedProbes);
  if (backoff === undefined) return base;
  const grown = Math.min(base * backoff.factor ** failedProbes, backoff.max);
  const shortest = grown * (1 - backoff.jitter);
  const longest = Math.min(grown * (1 + backoff.jitter), backoff.max);
  return Math.max(1, Math.round(shortest + Math.random() * (longest - shortest)));
}

export function formatDuration(milliseconds: number): string {
  if (milliseconds < 1000) return `${Math.round(milliseconds)}ms`;
  const [size, unit] = milliseconds < 120_000 ? [1000, 's'] : [60_000, 'm'];
  return `${Number((milliseconds / size).toFixed(1))}${unit}`;
}
