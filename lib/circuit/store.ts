import type { Breaker } from './breaker.js';
import type { Environment } from './environment.js';

/** Shares circuits between the instances of an application. See `nestjs-circuit-breaker/redis`. */
export interface CircuitStore {
  /** What the log calls the store. */
  readonly name: string;
  /** @internal */
  connect(environment: Environment): StoreSession;
}

/** One application's use of a store. */
export interface StoreSession {
  /** Shares the circuit for as long as its settings ask for that. */
  add(breaker: Breaker): void;
  /** Gives the fleet's state a moment to arrive. Never rejects. */
  ready(): Promise<void>;
  /** Gives unsent changes a moment to leave. Never rejects. */
  close(): Promise<void>;
}
