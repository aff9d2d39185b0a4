import { invalid, isUnset, type Place, readFields, type Readers } from './fields.js';
import type { CustomPolicy, PolicyName } from './policy.js';
import { measure, toMilliseconds } from './quantities.js';
import {
  flagOf,
  orOff,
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
const MAX_QUEUED = 100_000;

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

export interface RetryBudget {
  readonly percent: number;
  readonly reserve: number;
}

/** One layer of options, parsed: a circuit's own, or the application's defaults. */
export interface Layer {
  readonly policy?: PolicyName | (() => CustomPolicy);
  readonly maxFails?: number;
  readonly maxConsecutiveFails?: number;
  readonly window?: WindowSize;
  readonly failureRateThreshold?: number;
  readonly minimumCalls?: number;
  readonly isFailure?: (error: unknown) => unknown;
  readonly isFailureResult?: (value: unknown) => unknown;
  readonly slowCallDuration?: number | false;
  readonly timeout?: number | false;
  readonly idleTimeout?: number | false;
  readonly maxConcurrent?: number | false;
  readonly maxQueued?: number;
  readonly queueTimeout?: number | false;
  readonly retryBudget?: Partial<RetryBudget>;
  readonly openInterval?: number;
  readonly openIntervalFor?: (error: unknown) => unknown;
  readonly backoff?: Partial<Backoff> | false;
  readonly halfOpenCalls?: number;
  readonly probeLease?: number;
  readonly rampUp?: number | false;
  readonly observeOnly?: boolean;
  readonly maxKeys?: number;
  readonly shared?: boolean;
  readonly quorum?: number;
}

function readWindowText(value: unknown, place: Place): WindowSize {
  const { amount, unit } = measure(value);
  if (unit === '' && !Number.isNaN(amount)) {
    const fix = `That may be calls or milliseconds: give { calls: ${amount} }, or a duration with its unit, such as "10s".`;
    throw invalid(place, value, fix);
  }
  if (Number.isNaN(toMilliseconds(value)) && !/^calls?$/.test(unit)) {
    throw invalid(place, value, 'Give a duration such as "10s", or a size such as "100 calls".');
  }
  return /^calls?$/.test(unit)
    ? readWindow({ calls: amount }, place)
    : { duration: readDuration(value, place) };
}

function readWindow(value: unknown, place: Place): WindowSize {
  if (typeof value !== 'object') return readWindowText(value, place);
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

function readBackoff(value: unknown, place: Place): Partial<Backoff> | false {
  const flag = flagOf(value);
  if (flag !== undefined) return flag && {};
  const readers = { factor: readFactor, max: readDuration, jitter: readFraction };
  return readFields<Backoff>(value, place, readers);
}

function readMaxQueued(value: unknown, place: Place): number {
  if (flagOf(value) === false) return 0;
  const { amount, unit } = measure(value);
  if (unit === '' && Number.isInteger(amount) && amount >= 0 && amount <= MAX_QUEUED) return amount;
  throw invalid(place, value, 'Give a whole number from 0 to 100,000.');
}

function readRetryBudget(value: unknown, place: Place): Partial<RetryBudget> {
  if (typeof value !== 'object') return { percent: readPercent(value, place) };
  return readFields<RetryBudget>(value, place, { percent: readPercent, reserve: readCount });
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
  slowCallDuration: orOff(readDuration),
  timeout: orOff(readDuration),
  idleTimeout: orOff(readDuration),
  maxConcurrent: orOff(readCount),
  maxQueued: readMaxQueued,
  queueTimeout: orOff(readDuration),
  retryBudget: readRetryBudget,
  openInterval: readDuration,
  openIntervalFor: readCallback,
  backoff: readBackoff,
  halfOpenCalls: readCount,
  probeLease: readDuration,
  rampUp: orOff(readDuration),
  observeOnly: readBoolean,
  maxKeys: readCount,
  shared: readBoolean,
  quorum: readCount,
};

/** For options that define a circuit and no method. */
export function refuseRetry(options: unknown, { owner, option }: Place): void {
  const { retry } = Object(options) as { retry?: unknown };
  if (isUnset(retry)) return;
  throw invalid(
    { owner, option: option ? `${option}.retry` : 'retry' },
    retry,
    'Only the caller knows what is safe to repeat: give it to @CircuitBreaker on a method, or to execute or observe.',
  );
}

/** Kept beside the layers, since two that differ only in this define the same circuit. */
const missingTimeouts = new WeakSet<Layer>();

/** Notes whether `options`, from which `layer` was read, has a `timeout` that reads as a missing environment key does. */
export function noteMissingTimeout(layer: Layer, options: unknown): Layer {
  const given = Object(options) as { timeout?: unknown };
  if ('timeout' in given && given.timeout !== null && isUnset(given.timeout)) {
    missingTimeouts.add(layer);
  }
  return layer;
}

export function missesTimeout(layer: Layer): boolean {
  return missingTimeouts.has(layer);
}

export function readLayerAt(options: unknown, place: Place): Layer {
  refuseRetry(options, place);
  return noteMissingTimeout(readFields(options, place, LAYER_READERS), options);
}

export function readLayer(options: unknown, owner: string): Layer {
  return readLayerAt(options ?? {}, { owner, option: '' });
}

/** The layer with `changes` applied. An option given as unset leaves the layer. */
export function amendLayer(layer: Layer, changes: unknown, owner: string): Layer {
  const parsed = readLayer(changes, owner);
  const kept = Object.entries(layer).filter(([option]) => !Object.hasOwn(changes ?? {}, option));
  return { ...Object.fromEntries(kept), ...parsed };
}
