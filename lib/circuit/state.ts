export const CircuitState = {
  Closed: 'closed',
  Open: 'open',
  HalfOpen: 'half-open',
} as const;
export type CircuitState = (typeof CircuitState)[keyof typeof CircuitState];

export const STATES: readonly CircuitState[] = Object.values(CircuitState);

/** Lifetime totals. A keyed circuit's include the calls of all its keys. Nested calls count once. */
export interface CallTotals {
  succeeded: number;
  failed: number;
  ignored: number;
  refused: number;
}

/** What `Policy.Adaptive` holds calls to while it refuses some. One figure is set, or both. */
export interface CircuitLimit {
  /** Calls are queueing at the dependency, failing under their load, or returning after an outage. */
  cause: 'latency' | 'errors' | 'recovery';
  /** Calls at once. Below 1, that share of the calls that find none running. */
  concurrency?: number;
  /** Calls a second. */
  rate?: number;
}

/** Lifetime totals, which for a keyed circuit include its keys', and what is left to spend. */
export interface CircuitRetries {
  made: number;
  /** Wanted, but held back by the budget or by the circuit's state. */
  denied: number;
  /** The retries that the budget would pay for now. Each key has its own. */
  budget: number;
}

/** The calls that `inBackground()` or `@Background()` has made. A keyed circuit's include its keys'. */
export interface CircuitBackground {
  /** Those that wait for their turn. */
  waiting: number;
  /** Under `Policy.Adaptive`, while a job runs: how many may start in a second. */
  rate?: number;
}

/** A circuit at one moment, as plain JSON. */
export interface CircuitSnapshot {
  name: string;
  state: CircuitState;
  /** `forceOpen()` or `forceClosed()` holds the state. */
  forced: boolean;
  /** The failures that this instance's policy holds against the circuit. */
  fails: number;
  /** While open, the wait that refused callers are told; otherwise 0. */
  retryAfterMs: number;
  calls: CallTotals;
  /** On a key's own snapshot. */
  key?: string;
  /** On a circuit that has keys: how many are in each state. */
  keys?: Record<CircuitState, number>;
  /** During `rampUp`: the percentage of calls admitted. */
  rampUpPercent?: number;
  /** While `Policy.Adaptive` is limiting calls. */
  limit?: CircuitLimit;
  /** While it is limiting some keys' calls: how many keys. */
  limitedKeys?: number;
  /** Once some caller has asked for `retry`. */
  retries?: CircuitRetries;
  /** With `maxQueued`: the calls that wait for a slot. A keyed circuit's include its keys'. */
  queued?: number;
  /** Once it has had a background call. */
  background?: CircuitBackground;
  /** On an `observeOnly` circuit. */
  observeOnly?: true;
  /** On an `observeOnly` circuit: the calls that it would have refused. */
  wouldRefuse?: number;
  /** On a circuit shared through a store. While `'unreachable'` it runs by itself. */
  store?: 'connecting' | 'connected' | 'unreachable';
}
