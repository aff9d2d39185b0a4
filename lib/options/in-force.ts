import type { CircuitOptionsInput } from './circuit-options.js';
import { type CustomPolicy, Policy, type PolicyName } from './policy.js';
import type { Settings } from './settings.js';

/** A circuit's options, with durations in milliseconds. One that is off, or that its policy ignores, is absent. */
export interface CircuitOptionsInForce {
  readonly policy: PolicyName | (() => CustomPolicy);
  /** The threshold of either counting policy. */
  readonly maxFails?: number;
  readonly window?: { readonly calls?: number; readonly duration?: number };
  readonly failureRateThreshold?: number;
  readonly minimumCalls?: number;
  readonly isFailure?: NonNullable<CircuitOptionsInput['isFailure']>;
  readonly isFailureResult?: NonNullable<CircuitOptionsInput['isFailureResult']>;
  readonly slowCallDuration?: number;
  readonly timeout?: number;
  readonly idleTimeout?: number;
  readonly maxConcurrent?: number;
  readonly maxQueued?: number;
  readonly queueTimeout?: number;
  readonly retryBudget: { readonly percent: number; readonly reserve: number };
  /** Absent while `Policy.Adaptive` chooses its own. */
  readonly openInterval?: number;
  readonly openIntervalFor?: NonNullable<CircuitOptionsInput['openIntervalFor']>;
  readonly backoff?: { readonly factor: number; readonly max: number; readonly jitter: number };
  readonly halfOpenCalls: number;
  /** Absent while `Policy.Adaptive` chooses its own. */
  readonly probeLease?: number;
  readonly rampUp?: number;
  readonly observeOnly: boolean;
  readonly maxKeys: number;
  readonly shared: boolean;
  /** 1 also while it is unset. */
  readonly quorum: number;
}

const known = new WeakMap<Settings, CircuitOptionsInForce>();

function describe(settings: Settings): CircuitOptionsInForce {
  const {
    alwaysFollows,
    setsInterval,
    picksIntervals,
    picksLease,
    timeLimit,
    needsCall,
    ...options
  } = settings;
  const { policy, maxQueued } = options;
  const isIdle: Partial<Record<string, boolean>> = {
    maxFails: policy !== Policy.MaxFails && policy !== Policy.MaxConsecutiveFails,
    failureRateThreshold: policy !== Policy.FailureRate,
    minimumCalls: policy !== Policy.FailureRate,
    maxQueued: maxQueued === 0,
    queueTimeout: maxQueued === 0,
    openInterval: picksIntervals,
    probeLease: picksLease,
  };
  const entries = Object.entries(options)
    .filter(([option, value]) => value !== undefined && !isIdle[option])
    .map(([option, value]) => [
      option,
      typeof value === 'object' ? Object.freeze({ ...value }) : value,
    ]);
  return Object.freeze(Object.fromEntries(entries) as CircuitOptionsInForce);
}

/** The same frozen object until the circuit is configured anew. */
export function optionsInForce(settings: Settings): CircuitOptionsInForce {
  let options = known.get(settings);
  if (options === undefined) known.set(settings, (options = describe(settings)));
  return options;
}
