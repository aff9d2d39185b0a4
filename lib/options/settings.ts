import { invalid } from './fields.js';
import type { Backoff, Layer, RetryBudget, WindowSize } from './layer.js';
import { type CustomPolicy, Policy, type PolicyName } from './policy.js';

/** What a circuit runs on: its own options over the defaults over the built-in values. */
export interface Settings {
  readonly policy: PolicyName | (() => CustomPolicy);
  readonly maxFails: number;
  readonly window: WindowSize | undefined;
  readonly failureRateThreshold: number;
  readonly minimumCalls: number;
  readonly isFailure: Layer['isFailure'];
  readonly isFailureResult: Layer['isFailureResult'];
  readonly slowCallDuration: number | undefined;
  readonly timeout: number | undefined;
  readonly idleTimeout: number | undefined;
  readonly maxConcurrent: number | undefined;
  readonly maxQueued: number;
  readonly queueTimeout: number | undefined;
  readonly retryBudget: RetryBudget;
  readonly openInterval: number;
  readonly openIntervalFor: Layer['openIntervalFor'];
  /** The user has given `openInterval` or `backoff`. */
  readonly setsInterval: boolean;
  readonly backoff: Backoff | undefined;
  readonly halfOpenCalls: number;
  readonly probeLease: number;
  readonly rampUp: number | undefined;
  readonly observeOnly: boolean;
  readonly maxKeys: number;
  readonly shared: boolean;
  readonly quorum: number;
  /** The user has set `quorum`, so the fleet's word holds whatever this instance's own calls say. */
  readonly alwaysFollows: boolean;
  /** The adaptive policy chooses these, as the user has not. */
  readonly picksIntervals: boolean;
  readonly picksLease: boolean;
  /** How long a call may take and still succeed. */
  readonly timeLimit: number | undefined;
  /** Some option needs to follow each call by itself. */
  readonly needsCall: boolean;
}

type Given = { [Option in keyof Layer]: Exclude<Layer[Option], false> };

/** The circuit's own options over the defaults, less those that `false` switches off. */
function merge(own: Layer, defaults: Layer): Given {
  const entries = Object.entries({ ...defaults, ...own });
  return Object.fromEntries(entries.filter(([, value]) => value !== false));
}

function thresholdOf(layer: Layer, policy: Settings['policy']): number | undefined {
  if (policy !== Policy.MaxConsecutiveFails) return layer.maxFails;
  return layer.maxConsecutiveFails ?? layer.maxFails;
}

function windowOf(layers: readonly Layer[], policy: Settings['policy']): WindowSize | undefined {
  const given = layers.find(({ window }) => window?.calls ?? window?.duration)?.window;
  if (policy === Policy.FailureRate) return given ?? { calls: 100 };
  return policy === Policy.MaxFails ? given : undefined;
}

function backoffOf(
  given: Given['backoff'],
  openInterval: number,
  owner: string,
): Backoff | undefined {
  if (given === undefined) return undefined;
  const { factor = 2, max = Math.max(300_000, openInterval), jitter = 0 } = given;
  if (max >= openInterval) return { factor, max, jitter };
  const fix = `Give at least the openInterval, ${openInterval} ms.`;
  throw invalid({ owner, option: 'backoff.max' }, max, fix);
}

function checkWindowFits(
  { policy, window, maxFails, minimumCalls }: Settings,
  owner: string,
): void {
  const [option, needed] =
    policy === Policy.FailureRate ? ['minimumCalls', minimumCalls] : ['maxFails', maxFails];
  if (window?.calls === undefined || needed <= window.calls) return;
  const fix = `The window holds ${window.calls} calls, so the circuit would never open: lower it or widen the window.`;
  throw invalid({ owner, option }, needed, fix);
}

/** Refuses a queue option that would do nothing. One that `earlier` had may be left idle on purpose. */
export function checkQueue(own: Layer, earlier: Layer, defaults: Layer, owner: string): void {
  const { maxConcurrent, maxQueued } = { ...defaults, ...own };
  if (own.maxQueued && own.maxQueued !== earlier.maxQueued && maxConcurrent === undefined) {
    const fix = 'Calls queue for a slot of maxConcurrent, which is not set: set that too.';
    throw invalid({ owner, option: 'maxQueued' }, own.maxQueued, fix);
  }
  if (own.queueTimeout && own.queueTimeout !== earlier.queueTimeout && maxQueued === undefined) {
    const fix = 'No call queues unless maxQueued is set: set that too.';
    throw invalid({ owner, option: 'queueTimeout' }, own.queueTimeout, fix);
  }
}

export function resolveSettings(own: Layer, defaults: Layer, owner: string): Settings {
  const given = merge(own, defaults);
  const { policy = Policy.MaxFails, openInterval = 5000 } = given;
  const { isFailureResult, slowCallDuration, timeout, maxConcurrent } = given;
  const window = windowOf([own, defaults], policy);
  const isAdaptive = policy === Policy.Adaptive;
  const setsInterval = (given.openInterval ?? given.backoff) !== undefined;
  const timeLimit = Math.min(timeout ?? Infinity, slowCallDuration ?? Infinity);
  // Every field is always present, so that all circuits' settings share one hidden class.
  const settings: Settings = {
    policy,
    maxFails: thresholdOf(own, policy) ?? thresholdOf(defaults, policy) ?? 5,
    window,
    failureRateThreshold: given.failureRateThreshold ?? 50,
    minimumCalls: given.minimumCalls ?? Math.min(10, window?.calls ?? Infinity),
    isFailure: given.isFailure,
    isFailureResult,
    slowCallDuration,
    timeout,
    idleTimeout: given.idleTimeout,
    maxConcurrent,
    maxQueued: maxConcurrent === undefined ? 0 : (given.maxQueued ?? 0),
    queueTimeout: given.queueTimeout,
    retryBudget: { percent: 10, reserve: 10, ...defaults.retryBudget, ...own.retryBudget },
    openInterval,
    openIntervalFor: given.openIntervalFor,
    backoff: backoffOf(given.backoff, openInterval, owner),
    halfOpenCalls: given.halfOpenCalls ?? 1,
    probeLease: given.probeLease ?? 10_000,
    rampUp: given.rampUp,
    observeOnly: given.observeOnly ?? false,
    maxKeys: given.maxKeys ?? 10_000,
    shared: own.shared ?? defaults.shared ?? true,
    quorum: given.quorum ?? 1,
    alwaysFollows: given.quorum !== undefined,
    setsInterval,
    picksIntervals: isAdaptive && !setsInterval,
    picksLease: isAdaptive && given.probeLease === undefined,
    timeLimit: timeLimit === Infinity ? undefined : timeLimit,
    needsCall: (isFailureResult ?? slowCallDuration ?? maxConcurrent) !== undefined,
  };
  checkWindowFits(settings, owner);
  return settings;
}
