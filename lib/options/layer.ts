import { invalid, type Place, readFields, type Readers, readOptions } from './fields.js';
import type { CustomPolicy, Policy } from './policy.js';
import {
  readBoolean,
  readCallback,
  readCount,
  readDuration,
  readFactor,
  readFraction,
  readPercent,
  readPolicy,
} from './values.js';

const MAX_WINDOW_CALLS = 1_000_000;

/** At most one of the two is set. */
export interface WindowSize {
  readonly calls?: number;
  readonly duration?: number;
}

export interface Backoff {
  readonly factor: number;
  readonly max: number;
  readonly jitter: number;
}

/** One layer of options, parsed: a circuit's own, or the application's defaults. */
export interface Layer {
  readonly policy?: Policy | (() => CustomPolicy);
  readonly maxFails?: number;
  readonly maxConsecutiveFails?: number;
  readonly window?: WindowSize;
  readonly failureRateThreshold?: number;
  readonly minimumCalls?: number;
  readonly isFailure?: (error: unknown) => unknown;
  readonly isFailureResult?: (value: unknown) => unknown;
  readonly slowCallDuration?: number;
  readonly timeout?: number;
  readonly maxConcurrent?: number;
  readonly openInterval?: number;
  readonly openIntervalFor?: (error: unknown) => unknown;
  readonly backoff?: Partial<Backoff>;
  readonly halfOpenCalls?: number;
  readonly probeLease?: number;
  readonly rampUp?: number;
  readonly observeOnly?: boolean;
  readonly maxKeys?: number;
  readonly shared?: boolean;
  readonly quorum?: number;
}

function readWindow(value: unknown, place: Place): WindowSize {
  const window = readFields<WindowSize>(value, place, { calls: readCount, duration: readDuration });
  const given = Object.keys(window).length;
  // `{ duration: process.env.UNSET }` is unset; a bare `{}` is a mistake.
  if (given > 1 || Object.keys(value as object).length === 0) {
    throw invalid(place, value, 'Give either { calls } or { duration }.');
  }
  if ((window.calls ?? 0) > MAX_WINDOW_CALLS) {
    throw invalid(place, value, 'Give at most 1,000,000 calls, or a duration.');
  }
  return window;
}

export const LAYER_READERS: Readers<Layer> = {
  policy: readPolicy,
  maxFails: readCount,
  maxConsecutiveFails: readCount,
  window: readWindow,
  failureRateThreshold: readPercent,
  minimumCalls: readCount,
  isFailure: readCallback,
  isFailureResult: readCallback,
  slowCallDuration: readDuration,
  timeout: readDuration,
  maxConcurrent: readCount,
  openInterval: readDuration,
  openIntervalFor: readCallback,
  backoff: (value, place) =>
    readFields<Backoff>(value, place, {
      factor: readFactor,
      max: readDuration,
      jitter: readFraction,
    }),
  halfOpenCalls: readCount,
  probeLease: readDuration,
  rampUp: readDuration,
  observeOnly: readBoolean,
  maxKeys: readCount,
  shared: readBoolean,
  quorum: readCount,
};

export function readLayer(options: unknown, owner: string): Layer {
  return readOptions(options, owner, LAYER_READERS);
}

/** The layer with `changes` applied. An option given as unset leaves the layer. */
export function amendLayer(layer: Layer, changes: unknown, owner: string): Layer {
  const parsed = readLayer(changes, owner);
  const kept = Object.entries(layer).filter(([option]) => !Object.hasOwn(changes ?? {}, option));
  return { ...Object.fromEntries(kept), ...parsed };
}
