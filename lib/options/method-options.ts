import type { Duration, Setting } from './circuit-options.js';
import { invalid, type Place, type Readers } from './fields.js';
import { readRetry, type RetryOptions, type RetrySettings } from './retry-options.js';
import { orOff, readCallback, readDuration, readOneOf } from './values.js';

/** How a method hands over its result, and so how a refusal must come. */
export type ResultKind = 'sync' | 'promise' | 'lazy' | 'observable' | 'async-iterable';

/* eslint-disable @typescript-eslint/no-explicit-any -- callbacks may declare the types they expect */
/** Options of one decorated method, whichever circuit it uses. */
export interface MethodOptionsInput<Fallback extends string = string> {
  /**
   * The kind of result, where the method's type does not tell. `'lazy'` is for a query builder or
   * an SDK's own promise, which you get behind a proxy. `'sync'` hands any result over untouched.
   */
  returns?: ResultKind | undefined;
  /**
   * A public method's name, or a function. It gets the error, then the call's arguments, and may
   * give a plain value for a promise or a stream. It runs once, after any retries, and also when
   * another circuit refuses a call inside the method. `checked()` checks its types.
   *
   * A class's fallback answers only for the outermost of its methods that call each other.
   */
  fallback?: Fallback | ((this: any, error: any, ...args: any[]) => unknown) | undefined;
  /**
   * `'refusal'` keeps the fallback from answering failures, and `'no-answer'` from continuing a stream
   * that has given a value. Default: `'any'`.
   */
  fallbackOn?: 'any' | 'no-answer' | 'refusal' | undefined;
  /**
   * Gives each host or tenant a circuit of its own. A key is a number or up to 1,024 characters.
   */
  key?: ((this: any, ...args: any[]) => string | number) | undefined;
  /**
   * Tries a failed call again: the most attempts, or options. Only for what is safe to repeat, and
   * not for a synchronous method. Every attempt gets the same arguments.
   *
   * A call gets one attempt if its arguments hold a stream or an iterator, up to five levels down,
   * or if its caller has chained a method onto its builder. A stream in a `#private` field or a
   * closure cannot be seen, so open it inside the method.
   */
  retry?: Setting<number> | RetryOptions | false;
  /**
   * With the name of a circuit: this method's own timeout, or `false` for none. Its inner calls on
   * that circuit get it too.
   */
  timeout?: Duration | false;
  /** With the name of a circuit: this method's own `idleTimeout`, or `false` for none. */
  idleTimeout?: Duration | false;
  /**
   * Gives back a result that the caller will never get, because it came after the timeout or a
   * retry replaces it. `false` leaves it open. Default: closes a stream or a body, and calls
   * `release()`, after rolling back a transaction of pg, mysql2, TypeORM or knex. A socket, a
   * client and whatever the instance keeps in a field stay open, since they may be shared.
   */
  discard?: ((this: any, result: any) => unknown) | false | undefined;
}
/* eslint-enable @typescript-eslint/no-explicit-any */

export type Method = (this: unknown, ...args: unknown[]) => unknown;

export interface MethodSettings {
  readonly returns?: ResultKind;
  readonly fallback?: string | Method;
  readonly fallbackOn?: 'any' | 'no-answer' | 'refusal';
  readonly key?: Method;
  readonly retry?: RetrySettings;
  /** In place of the circuit's. */
  readonly timeout?: number | false;
  readonly idleTimeout?: number | false;
  readonly discard?: Method | false;
}

export function readDiscard(value: unknown, place: Place): Method | false {
  if (value === false || typeof value === 'function') return value as Method | false;
  throw invalid(place, value, 'Give a function that closes the result, or false to leave it open.');
}

export const METHOD_READERS: Readers<MethodSettings> = {
  returns: readOneOf(['sync', 'promise', 'lazy', 'observable', 'async-iterable']),
  fallback: (value, place) => {
    if (typeof value === 'string' || typeof value === 'function') return value as string | Method;
    throw invalid(place, value, "Give a method's name or a function.");
  },
  fallbackOn: readOneOf(['any', 'no-answer', 'refusal']),
  key: readCallback,
  retry: readRetry,
  timeout: orOff(readDuration),
  idleTimeout: orOff(readDuration),
  discard: readDiscard,
};
