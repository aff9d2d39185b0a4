import type { Observable } from 'rxjs';
import type { CircuitSnapshot, CircuitState } from '../circuit/state.js';
import type { CircuitOptionsInput, Setting } from '../options/circuit-options.js';
import type { CircuitOptionsInForce } from '../options/in-force.js';
import type { RetryOptions } from '../options/retry-options.js';

export interface CallContext {
  /** Aborts on a timeout, with the deadline and with the caller's signal. It is made only if you read it. */
  readonly signal: AbortSignal;
  /** The number of the attempt, from 1. Only a circuit of your own lacks it. */
  readonly attempt?: number;
}

export interface CallOptions {
  /** The caller's own signal. A call that it cancels is not held against the dependency. */
  signal?: AbortSignal | undefined;
  /** Tries failed work again: the most attempts, or options. Only for what is safe to repeat. */
  retry?: Setting<number> | RetryOptions | false;
  /** Gives back a result that the caller will never get, as the decorator's option does. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- callbacks may declare the types they expect
  discard?: ((result: any) => unknown) | false | undefined;
}

/* eslint-disable @typescript-eslint/no-unsafe-declaration-merging -- the members are optional */
// Optional, so that users' own circuits compile without it. Not in the class, where a field would
// forbid a getter in a subclass.
export interface Circuit {
  /** The options in force, read-only, with durations in milliseconds. Only a circuit of your own lacks them. */
  readonly options?: CircuitOptionsInForce;
}

/** A circuit, or one key of it. Get one from `@InjectCircuit`, the registry or `createCircuit`. */
export abstract class Circuit {
  abstract readonly name: string;
  abstract readonly state: CircuitState;
  /** The present state, then each change. Completes when the application closes. */
  abstract readonly state$: Observable<CircuitState>;

  abstract snapshot(): CircuitSnapshot;

  /** Runs `work` as one call. It never throws: a refusal is a rejection. */
  abstract execute<T>(
    work: (context: CallContext) => T,
    options?: CallOptions,
  ): Promise<Awaited<T>>;

  /** Runs `work` as one call for each subscription. */
  abstract observe<T>(
    work: (context: CallContext) => Observable<T> | PromiseLike<T>,
    options?: CallOptions,
  ): Observable<T>;

  /** Refuses every call until `reset()`. */
  abstract forceOpen(): void;

  /** Keeps the circuit closed, whatever fails, until `reset()`. */
  abstract forceClosed(): void;

  /** Closes the circuit and all its keys, with clean counts and no ramp-up. */
  abstract reset(): void;

  /** Changes the options given and keeps the rest. If any is invalid, nothing changes. */
  abstract configure(options: CircuitOptionsInput): void;

  /** The circuit of one host or tenant. */
  abstract for(key: string | number): Circuit;
}
