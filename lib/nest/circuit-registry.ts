import type { Observable } from 'rxjs';
import type { Circuit } from '../calls/circuit.js';
import type {
  CircuitEvent,
  CircuitLimitChange,
  CircuitRetry,
  CircuitStateChange,
} from '../circuit/events/events.js';

/* eslint-disable @typescript-eslint/no-unsafe-declaration-merging -- the members are optional */
// Optional, so that users' own registries compile without them; the application's has both.
export interface CircuitRegistry {
  /** Each time that `Policy.Adaptive` starts or stops limiting a circuit or a key. */
  readonly limitChanges$?: Observable<CircuitLimitChange>;
  /** Each retry as its wait begins, and each that the budget or the circuit's state holds back. */
  readonly retries$?: Observable<CircuitRetry>;
}

/** An application's circuits. Inject it by this class. */
export abstract class CircuitRegistry {
  /** Every change of state, of circuits and of their keys. */
  abstract readonly stateChanges$: Observable<CircuitStateChange>;
  /**
   * State changes, call outcomes, refusals, timeouts and fallbacks. A subscriber that throws is
   * logged, unless you have wrapped the stream in a function such as `merge()`.
   */
  abstract readonly events$: Observable<CircuitEvent>;

  // The generic overloads let users' own registries give any `Circuit`: the compiler erases them
  // when it compares an implementation.

  /** Throws a `CircuitConfigError` for an unknown name. */
  abstract get<Found extends Circuit = Circuit<true>>(name: string): NoInfer<Found>;
  abstract get(name: string): Circuit;
  abstract has(name: string): boolean;
  abstract all<Found extends Circuit = Circuit<true>>(): NoInfer<Found>[];
  abstract all(): Circuit[];
}
