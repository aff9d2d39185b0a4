import type { Observable } from 'rxjs';
import type { CircuitSnapshot, CircuitState } from '../circuit/state.js';
import type { CircuitOptions, Setting } from '../options/circuit-options.js';
import { type CircuitOptionsInForce, optionsInForce } from '../options/in-force.js';
import type { RetryOptions } from '../options/retry-options.js';
import { resolveSettings } from '../options/settings.js';

export interface CallContext {
  /** Aborts on `timeout` and with the caller's signal. It is made only if you read it. */
  readonly signal: AbortSignal;
}

export interface CallOptions {
  /** The caller's own signal. A call that it cancels is not held against the dependency. */
  signal?: AbortSignal | undefined;
  /** Tries failed work again: the most attempts, or options. Only for what is safe to repeat. */
  retry?: Setting<number> | RetryOptions | false;
}

/** A circuit, or one key of it. Get one from `@InjectCircuit`, the registry or `createCircuit`. */
export abstract class Circuit {
  abstract readonly name: string;
  abstract readonly state: CircuitState;
  /** The present state, then each change. Completes when the application closes. */
  abstract readonly state$: Observable<CircuitState>;

  /** The options in force, read-only, with durations in milliseconds. */
  get options(): CircuitOptionsInForce {
    // Not abstract, so that users' own subclasses still compile.
    return optionsInForce(resolveSettings({}, {}, ''));
  }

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
  abstract configure(options: CircuitOptions): void;

  /** The circuit of one host or tenant. */
  abstract for(key: string | number): Circuit;
}
