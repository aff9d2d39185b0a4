import { type AbortListener, unwatchAbort, watchAbort } from '../interop/abort-watch.js';
import { asSignal, noteSource } from '../interop/signals.js';
import type { AxiosConfig, CancelToken } from './axios-adapters.js';

/** A token and a signal, seen as one signal. It listens to them only while it has a listener. */
class Cancellation {
  private listener: AbortListener | undefined = undefined;

  constructor(
    private readonly token: CancelToken,
    private readonly signal: AbortSignal | undefined,
  ) {}

  get aborted(): boolean {
    return this.signal?.aborted === true || this.token.reason !== undefined;
  }

  get reason(): unknown {
    return this.signal?.aborted ? (this.signal.reason as unknown) : this.token.reason;
  }

  /** `watchAbort` adds one listener at a time. */
  addEventListener(_type: 'abort', aborted: () => void): void {
    this.listener = { aborted };
    if (this.signal) watchAbort(this.signal, this.listener);
    // A token that is cancelled already would call back at once, which no signal does.
    if (!this.aborted) this.token.subscribe(aborted);
  }

  removeEventListener(_type: 'abort', aborted: () => void): void {
    if (this.signal && this.listener) unwatchAbort(this.signal, this.listener);
    this.token.unsubscribe(aborted);
  }
}

/** `HttpService` cancels by a token when its subscriber leaves, which must not count as a failure. */
export function callerSignalOf({ cancelToken, signal }: AxiosConfig): AbortSignal | undefined {
  const given = asSignal(signal);
  if (!cancelToken) return given;
  return noteSource(new Cancellation(cancelToken, given) as unknown as AbortSignal, given);
}
