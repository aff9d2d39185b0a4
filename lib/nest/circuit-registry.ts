import { EMPTY, type Observable } from 'rxjs';
import type { Circuit } from '../calls/circuit.js';
import type {
  CircuitEvent,
  CircuitLimitChange,
  CircuitRetry,
  CircuitStateChange,
} from '../circuit/events/events.js';

/** An application's circuits. Inject it by this class. */
export abstract class CircuitRegistry {
  /** Every change of state, of circuits and of their keys. */
  abstract readonly stateChanges$: Observable<CircuitStateChange>;
  /** State changes, call outcomes, refusals, timeouts and fallbacks. */
  abstract readonly events$: Observable<CircuitEvent>;

  /** Each time that `Policy.Adaptive` starts or stops limiting a circuit or a key. */
  get limitChanges$(): Observable<CircuitLimitChange> {
    // Not abstract, so that users' own subclasses still compile.
    return EMPTY;
  }

  /** Each retry as its wait begins, and each that the budget or the circuit's state holds back. */
  get retries$(): Observable<CircuitRetry> {
    return EMPTY;
  }

  /** Throws a `CircuitConfigError` for an unknown name. */
  abstract get(name: string): Circuit;
  abstract has(name: string): boolean;
  abstract all(): Circuit[];
}
