import { type AbortListener, unwatchAbort, watchAbort } from './abort-watch.js';
import { afterBody } from './body.js';
import { field } from './fields.js';

const TIMEOUT_CODES: readonly unknown[] = ['CIRCUIT_TIMEOUT', 'DEADLINE_EXCEEDED'];

/** Whether the caller gave up by choice. A caller's timeout may say that the dependency is slow. */
export function isCancelled(signal: AbortSignal | undefined): boolean {
  if (signal?.aborted !== true) return false;
  const reason: unknown = signal.reason;
  // node-abort-controller has the name as the message.
  const isTimeout = ['name', 'message'].some((name) => field(reason, name) === 'TimeoutError');
  return !isTimeout && !TIMEOUT_CODES.includes(field(reason, 'code'));
}

const sources = new WeakMap<AbortSignal, AbortSignal>();

/** The caller's own signal, behind those of ours that pass it on. */
export function sourceOf(signal: AbortSignal): AbortSignal {
  return sources.get(signal) ?? signal;
}

export function noteSource(signal: AbortSignal, source: AbortSignal | undefined): AbortSignal {
  if (source) sources.set(signal, sourceOf(source));
  return signal;
}

/** Why an aborted signal aborted. Older polyfills do not say. */
export function abortReason(signal: AbortSignal | undefined): unknown {
  const reason: unknown = signal?.reason;
  return reason === undefined ? AbortSignal.abort().reason : reason;
}

/** By shape, because test runners give each file an `AbortSignal` class of its own. */
export function asSignal(value: unknown): AbortSignal | undefined {
  const isSignal =
    typeof field(value, 'aborted') === 'boolean' &&
    typeof field(value, 'addEventListener') === 'function';
  return isSignal ? (value as AbortSignal) : undefined;
}

/**
 * A call's own signal, joined with its caller's. `AbortSignal.any` would do, but it leaves an entry
 * on a long-lived caller's signal for every call.
 */
export class CallSignal implements AbortListener {
  private readonly controller = new AbortController();

  constructor(private readonly caller: AbortSignal | undefined) {
    if (caller) noteSource(this.signal, caller);
  }

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  abort(reason?: unknown): void {
    this.controller.abort(reason);
  }

  join(): void {
    if (this.caller?.aborted) this.aborted();
    else if (this.caller) watchAbort(this.caller, this);
  }

  leave(): void {
    if (this.caller) unwatchAbort(this.caller, this);
  }

  /** A call ends with a response's headers, but its caller must still be able to abort the body. */
  outlast(outcome: unknown): void {
    const { caller } = this;
    if (caller === undefined) return;
    const link = { aborted: this.aborted.bind(this) };
    if (afterBody(outcome, unwatchAbort.bind(undefined, caller, link))) watchAbort(caller, link);
  }

  aborted(): void {
    this.abort(this.caller?.reason);
  }
}
