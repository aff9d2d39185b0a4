import type { CustomPolicy, PolicyName } from './policy.js';

/**
 * A value as code gives it or as an environment variable spells it, such as `'5'`, `'50%'`, `'yes'`
 * or `'MAX_FAILS'`. `undefined`, `null` and `''` mean unset. Text that could mean two things, such
 * as `'1,500'`, is refused.
 */
export type Setting<T> = T | (string & {}) | null | undefined;

/**
 * Milliseconds, or text such as `'250ms'`, `'1.5s'`, `'2 minutes'` and `'1m30s'`. From 1 ms to 24
 * days.
 */
export type Duration = Setting<number>;

// The short forms of `window` and `backoff` list the long ones' fields, so that reading those compiles.
/* eslint-disable @typescript-eslint/no-explicit-any -- callbacks may declare the types they expect */
export interface CircuitOptionsInput {
  /** When a closed circuit opens. Default: `Policy.MaxFails`. */
  policy?: Setting<PolicyName | (() => CustomPolicy)>;
  /** The threshold of either counting policy. Default: 5. */
  maxFails?: Setting<number>;
  /**
   * For `MaxConsecutiveFails`. It wins over a `maxFails` beside it, but one in `defaults` loses to
   * the circuit's own `maxFails`.
   */
  maxConsecutiveFails?: Setting<number>;
  /**
   * How far back `MaxFails` and `FailureRate` look: a duration, or at most 1,000,000 calls. A time
   * window forgets an outcome up to 1 % early. Default: none, and 100 calls.
   */
  window?:
    | { calls?: Setting<number>; duration?: Duration }
    | (string & { calls?: never; duration?: never })
    | null
    | undefined;
  /**
   * The percentage of failures at which `FailureRate` opens. `0.5` is refused as a probable
   * fraction: write `'0.5%'`. Default: 50.
   */
  failureRateThreshold?: Setting<number>;
  /** The calls that the window must hold before `FailureRate` judges. Default: 10. */
  minimumCalls?: Setting<number>;
  /**
   * `false` makes an error ignored. It cannot be async, and if it throws the call counts as a
   * failure. A timeout counts whatever it says. Default: `isDependencyFailure`.
   */
  isFailure?: ((error: any) => boolean) | null | undefined;
  /**
   * `true` counts a returned or emitted value as a failure. The caller still gets the value, and no
   * fallback runs. It cannot be async.
   */
  isFailureResult?: ((value: any) => boolean) | null | undefined;
  /**
   * A slower success counts as a failure, and the caller still gets it. `Adaptive` keeps a queue
   * within this, if it is shorter than `timeout`.
   */
  slowCallDuration?: Duration | false;
  /**
   * Fails the call with `CircuitTimeoutError`, aborts its signal and frees its slot. For an
   * Observable or a generator it runs until the first value. A synchronous method cannot have one,
   * and one from `defaults` does not apply to it.
   *
   * Without one, `Adaptive` goes by your client's own timeout, once an error has shown that.
   */
  timeout?: Duration | false;
  /**
   * The longest wait for a stream's next value, and for the first if there is no `timeout`. The
   * stream then fails as on `timeout`. The time runs only while the reader waits.
   *
   * With it, a response or an SDK's stream of events is one call, and holds its slot, until it
   * ends. A web stream or a `Response` then reaches you as a copy. A stream that nobody has read
   * for this long gives up its slot.
   */
  idleTimeout?: Duration | false;
  /**
   * Calls beyond this many at once get `CircuitBusyError`, unless they may queue. Each key and each
   * instance has its own slots. An Observable or a generator holds one until it ends, a Node stream
   * while it is read, and a hung call for ever, so set a `timeout` too.
   */
  maxConcurrent?: Setting<number> | false;
  /**
   * How many calls beyond `maxConcurrent` may wait, first in, first out. Default: 0. At most
   * 100,000.
   *
   * A waiting call is refused when the circuit opens, or when its deadline is nearer than the
   * quickest recent answer. It fails if a stream among its arguments breaks or is read meanwhile. A
   * synchronous method never waits.
   */
  maxQueued?: Setting<number> | false;
  /** A call that has waited this long in the queue gets `CircuitBusyError`. Default: no limit. */
  queueTimeout?: Duration | false;
  /**
   * The retries earned by 100 successes (default 10), and the most that are saved up (default 10).
   * Each key and each instance has its own budget, which `reset()` fills.
   */
  retryBudget?: Setting<number> | { percent?: Setting<number>; reserve?: Setting<number> };
  /**
   * How long the circuit stays open before it probes. Default: `'5s'`, or under `Adaptive` from 0.2
   * s, growing to 5 s.
   *
   * While neither this nor `backoff` is set, a circuit that a spent quota has opened waits for the
   * reset that `retryAfterHeader` finds, for up to a minute at a time.
   */
  openInterval?: Duration;
  /**
   * Chooses one opening's interval from the failure behind it, up to `backoff.max` or an hour.
   * Anything but a positive duration leaves the usual one. See `retryAfterHeader`.
   */
  openIntervalFor?: ((error: any) => Duration) | null | undefined;
  /**
   * Grows the interval with each failed probe. A `jitter` of 0.2 spreads it by 20 % each way.
   * Defaults: factor 2, max `'5m'`, jitter 0.
   */
  backoff?:
    | { factor?: Setting<number>; max?: Duration; jitter?: Setting<number> }
    | ((boolean | string) & { factor?: never; max?: never; jitter?: never })
    | null
    | undefined;
  /** The probes that must succeed to close the circuit. Default: 1. */
  halfOpenCalls?: Setting<number>;
  /** How long an unsettled probe holds its slot. Default: `'10s'`, or less under `Adaptive`. */
  probeLease?: Duration;
  /**
   * After probes close the circuit, admits from 10 % to all of the calls over this time. The rest
   * get `CircuitOpenError`.
   */
  rampUp?: Duration | false;
  /**
   * Counts, changes state and reports, but refuses and queues nothing, even when forced. `timeout`
   * still applies. `snapshot().wouldRefuse` has the calls that it would have refused.
   */
  observeOnly?: Setting<boolean> | 0 | 1;
  /**
   * The most keys kept in memory. The least recently used is forgotten first, unless it is forced
   * or has background calls waiting. Default: 10,000.
   */
  maxKeys?: Setting<number>;
  /** `false` keeps the circuit out of the store. */
  shared?: Setting<boolean> | 0 | 1;
  /**
   * The instances that must see a failure before the whole fleet opens. While it is unset, one is
   * enough, but an instance whose own calls are succeeding stays closed, and closes the fleet after
   * 30 s. With 1, an instance that is cut off opens all the others again and again. An instance
   * whose own calls meet the policy always opens for itself.
   */
  quorum?: Setting<number>;
}
/* eslint-enable @typescript-eslint/no-explicit-any */

export interface CircuitDefinitionInput extends CircuitOptionsInput {
  name: string;
}
