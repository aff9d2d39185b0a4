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

interface OptionalOptions {
  /** The options in force, read-only, with durations in milliseconds. Only a circuit of your own lacks them. */
  readonly options?: unknown;
}

// A required `options` would break released programs that put a `Circuit` or a fake where one of
// ours was. So it stays optional, and `void` keeps the compiler from adding `undefined` to it.
type Options<HasOptions> = {
  [_ in keyof OptionalOptions]: HasOptions extends true
    ? // eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- see above
      CircuitOptionsInForce | (CircuitOptionsInForce & void)
    : CircuitOptionsInForce;
};

/* eslint-disable @typescript-eslint/no-unsafe-declaration-merging, @typescript-eslint/no-empty-object-type -- the member is optional */
// Not in the class, where a field would forbid a getter in a subclass.
export interface Circuit<HasOptions extends boolean = false> extends Options<HasOptions> {}

/**
 * A circuit, or one key of it. Get one from `@InjectCircuit`, the registry or `createCircuit`. Each
 * of those is a `Circuit<true>`, which always has `options`.
 */
export abstract class Circuit<HasOptions extends boolean = false> {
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

  /**
   * Changes the options given and keeps the rest; `null` returns one to its default. If any is
   * invalid, nothing changes. The counts stay unless `policy` or `window` changes.
   */
  abstract configure(options: CircuitOptionsInput): void;

  /** The circuit of one host or tenant. */
  abstract for(key: string | number): Circuit<HasOptions>;
}
