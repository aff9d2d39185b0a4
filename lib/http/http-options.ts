import type { Duration, Setting } from '../options/circuit-options.js';
import { invalid, type Readers } from '../options/fields.js';
import { METHOD_READERS } from '../options/method-options.js';
import type { RetryOptions, RetrySettings } from '../options/retry-options.js';
import { flagOf, readCallback } from '../options/values.js';

/** An outgoing request, as `key` and `idempotent` see it. */
export interface GuardedRequest {
  readonly url: URL;
  /** In capitals. */
  readonly method: string;
  header(name: string): string | undefined;
}

/** One attempt at a request, as `beforeAttempt` sees it. Changes are for this attempt alone. */
export interface RequestAttempt extends GuardedRequest {
  /** Its query may be changed. */
  readonly url: URL;
  /** From 1. */
  readonly attempt: number;
  /** As `fetch` was given it, or as axios has serialised it. */
  readonly body: unknown;
  /** `undefined` removes the header. */
  setHeader(name: string, value: string | number | undefined): void;
}

export interface HttpGuardOptions {
  /** Chooses a request's key. `false` puts all on the circuit itself. Default: the host and port. */
  key?: ((request: GuardedRequest) => string | number) | false | undefined;
  /** For these requests, in place of the circuit's. */
  timeout?: Duration | false;
  /** The longest wait for more of a streamed body. With it, a request lasts until its body ends. */
  idleTimeout?: Duration | false;
  /**
   * For requests that are idempotent, and whose body can be sent again. That leaves out a stream,
   * the `form-data` package and the body of a `Request`, which is how ky sends every body.
   */
  retry?: Setting<number> | RetryOptions | false;
  /** Which requests are safe to repeat. Default: GET, HEAD, OPTIONS, TRACE, QUERY, PUT and DELETE. */
  idempotent?: boolean | ((request: GuardedRequest) => boolean) | undefined;
  /**
   * Runs just before each attempt is sent, to sign or date it. It may be async. Its time is part of
   * the `timeout`. If it throws, the caller gets that error, which is not counted or retried.
   */
  beforeAttempt?: ((request: RequestAttempt) => unknown) | undefined;
}

export interface HttpSettings {
  readonly key?: false | ((request: GuardedRequest) => unknown);
  readonly timeout?: number | false;
  readonly idleTimeout?: number | false;
  readonly retry?: RetrySettings;
  readonly idempotent?: boolean | ((request: GuardedRequest) => unknown);
  readonly beforeAttempt?: (request: RequestAttempt) => unknown;
}

export const HTTP_READERS: Readers<HttpSettings> = {
  key: (value, place) => {
    if (value === false) return false;
    if (typeof value === 'function') return readCallback(value, place);
    throw invalid(place, value, 'Give a function of the request, or false for one circuit.');
  },
  timeout: METHOD_READERS.timeout,
  idleTimeout: METHOD_READERS.idleTimeout,
  retry: METHOD_READERS.retry,
  idempotent: (value, place) => {
    if (typeof value === 'function') return readCallback(value, place);
    const flag = flagOf(value);
    if (flag !== undefined) return flag;
    throw invalid(place, value, 'Give true, false or a function of the request.');
  },
  beforeAttempt: (value, place) => {
    if (typeof value === 'function') return value as () => unknown;
    throw invalid(place, value, 'Give a function of the request.');
  },
};
