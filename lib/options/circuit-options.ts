import type { CustomPolicy, PolicyName } from './policy.js';

/** A value as code gives it or as an environment variable spells it. `null` and `''` mean unset. */
export type Setting<T> = T | (string & {}) | null | undefined;

/** Milliseconds, or text such as `'250ms'`, `'1.5s'`, `'2 minutes'` and `'1m30s'`. */
export type Duration = Setting<number>;

// The short forms of `window` and `backoff` list the long ones' fields, so that reading those compiles.
/* eslint-disable @typescript-eslint/no-explicit-any -- callbacks may declare the types they expect */
export interface CircuitOptionsInput {
  /** When a closed circuit opens. Default: `Policy.MaxFails`. */
  policy?: Setting<PolicyName | (() => CustomPolicy)>;
  /** The threshold of either counting policy. Default: 5. */
  maxFails?: Setting<number>;
  /** For `MaxConsecutiveFails`; wins over a `maxFails` given beside it. */
  maxConsecutiveFails?: Setting<number>;
  /** How far back `MaxFails` and `FailureRate` look, such as `'10s'`. Default: none, and 100 calls. */
  window?:
    | { calls?: Setting<number>; duration?: Duration }
    | (string & { calls?: never; duration?: never })
    | null
    | undefined;
  /** The percentage of failures at which `FailureRate` opens. Default: 50. */
  failureRateThreshold?: Setting<number>;
  /** The calls that the window must hold before `FailureRate` judges. Default: 10. */
  minimumCalls?: Setting<number>;
  /** `false` makes an error ignored. Default: `isDependencyFailure`. */
  isFailure?: ((error: any) => boolean) | null | undefined;
  /** `true` counts a returned value as a failure. The caller still gets it. */
  isFailureResult?: ((value: any) => boolean) | null | undefined;
  /** A success slower than this counts as a failure. The caller still gets it. */
  slowCallDuration?: Duration | false;
  /** Fails the call with `CircuitTimeoutError` and aborts its signal. */
  timeout?: Duration | false;
  /** The longest wait for a stream's next value. It then fails as on `timeout`. */
  idleTimeout?: Duration | false;
  /** Calls beyond this many at once get `CircuitBusyError`, unless they may queue. */
  maxConcurrent?: Setting<number> | false;
  /** How many calls beyond `maxConcurrent` may wait for their turn. Default: 0. At most 100,000. */
  maxQueued?: Setting<number> | false;
  /** A call that has waited this long in the queue gets `CircuitBusyError`. Default: no limit. */
  queueTimeout?: Duration | false;
  /** The retries earned by 100 successes (default 10), and the most that are saved up (default 10). */
  retryBudget?: Setting<number> | { percent?: Setting<number>; reserve?: Setting<number> };
  /** How long the circuit stays open before it probes. Default: `'5s'`, or `Adaptive`'s own choice. */
  openInterval?: Duration;
  /** Chooses one opening's interval from the failure behind it; see `retryAfterHeader`. */
  openIntervalFor?: ((error: any) => Duration) | null | undefined;
  /** Grows the interval with each failed probe. Defaults: factor 2, max `'5m'`, jitter 0. */
  backoff?:
    | { factor?: Setting<number>; max?: Duration; jitter?: Setting<number> }
    | ((boolean | string) & { factor?: never; max?: never; jitter?: never })
    | null
    | undefined;
  /** The probes that must succeed to close the circuit. Default: 1. */
  halfOpenCalls?: Setting<number>;
  /** How long an unsettled probe holds its slot. Default: `'10s'`, or less under `Adaptive`. */
  probeLease?: Duration;
  /** After probes close the circuit, admits from 10 % to all of the calls over this time. */
  rampUp?: Duration | false;
  /** Counts, changes state and reports, but refuses nothing. */
  observeOnly?: Setting<boolean> | 0 | 1;
  /** The most keys kept in memory. Default: 10,000. */
  maxKeys?: Setting<number>;
  /** `false` keeps the circuit out of the store. */
  shared?: Setting<boolean> | 0 | 1;
  /**
   * The instances that must see failures before the whole fleet opens. While it is unset, one is
   * enough, but an instance whose own calls are succeeding stays closed.
   */
  quorum?: Setting<number>;
}
/* eslint-enable @typescript-eslint/no-explicit-any */

export interface CircuitDefinitionInput extends CircuitOptionsInput {
  name: string;
}
