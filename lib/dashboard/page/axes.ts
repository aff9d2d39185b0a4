import { HISTORY_SECONDS } from '../timeline.js';
import type { Scale } from './chart.js';
import { fromTemplate, setText } from './dom.js';
import { compact, milliseconds, minutes } from './format.js';

const MINUTE_MS = 60_000;
const SPAN_MS = HISTORY_SECONDS * 1000;

export interface Axis {
  readonly scale: Scale;
  readonly ticks: readonly number[];
  readonly label: (value: number) => string;
}

const range = (length: number): number[] => Array.from({ length }, (_, index) => index);

export function callsAxis(peak: number): Axis {
  const least = Math.max(1, peak / 4);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
  const steps = Math.max(1, Math.ceil(peak / step));
  return {
    scale: (rate) => rate / (steps * step),
    ticks: range(steps + 1).map((index) => index * step),
    label: (rate) => compact.format(rate),
  };
}

/** Logarithmic, since a timeout may be a thousand times the median. */
export function latencyAxis(shortest: number, longest: number): Axis {
  const high = Math.max(1, Math.ceil(Math.log10(longest)));
  const low = Math.min(high - 1, Math.floor(Math.log10(shortest)));
  return {
    scale: (time) => (Math.log10(time) - low) / (high - low),
    ticks: range(high - low + 1).map((index) => 10 ** (low + index)),
    label: milliseconds,
  };
}

/** The whole minutes of the five that end at `end`. */
export function timeAxis(end: number): Axis {
  const last = Math.floor(end / MINUTE_MS) * MINUTE_MS;
  return {
    scale: (at) => 1 - (end - at) / SPAN_MS,
    ticks: range(SPAN_MS / MINUTE_MS).map((index) => last - index * MINUTE_MS),
    label: (at) => minutes.format(at),
  };
}

export function showAxis(list: HTMLElement, { scale, ticks, label }: Axis): void {
  list.replaceChildren(
    ...ticks.map((value) => {
      const tick = fromTemplate('#tick');
      setText(tick, label(value));
      tick.style.setProperty('--at', `${100 * scale(value)}%`);
      return tick;
    }),
  );
}
