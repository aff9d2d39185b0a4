import type { Call } from './call.js';
import { Denial, type Invocation, type Mishap, mishapOf } from './invocation.js';
import { liftToIterator } from './lift.js';

type Step = IteratorResult<unknown>;
type Source = AsyncIterator<unknown, unknown, unknown>;

/** Tells a source that nobody will read on. It may hang or fail; neither is the caller's affair. */
async function dismiss(source: Source): Promise<void> {
  try {
    await source.return?.();
  } catch {
    // The caller already has the error that matters.
  }
}

/**
 * One iteration is one call, admitted at the first `next()`. Not a generator, because a generator
 * holds `return()` back while a `next()` is pending, which on a quiet stream is for ever.
 */
class GuardedIterator implements AsyncIterableIterator<unknown> {
  private started = false;
  private isOneShot = false;
  private source: Source | undefined;
  /** Unset once the call is over, and while the fallback's values are read. */
  private call: Call | undefined;
  /** The first step, until it settles. Later ones wait, as it decides which source they read. */
  private first: Promise<unknown> | undefined;

  constructor(private readonly invocation: Invocation) {}

  [Symbol.asyncIterator](): AsyncIterableIterator<unknown> {
    return !this.started || this.isOneShot ? this : new GuardedIterator(this.invocation);
  }

  async next(value?: unknown): Promise<Step> {
    if (this.started) {
      if (this.first) await this.first;
      return this.advance((source) => source.next(value));
    }
    this.started = true;
    const step = this.start();
    const clear = (): undefined => (this.first = undefined);
    this.first = step.then(clear, clear);
    return step;
  }

  async return(value?: unknown): Promise<Step> {
    const { source } = this;
    this.leave();
    return (await source?.return?.(value)) ?? { done: true, value };
  }

  async throw(error: unknown): Promise<Step> {
    const { source } = this;
    // The error is the caller's own. The source may catch it and go on, but the call is over.
    this.leave();
    if (!source?.throw) throw error;
    this.source = source;
    return source.throw(error);
  }

  private leave(): void {
    this.started = true;
    this.call?.abandoned();
    this.call = this.source = undefined;
  }

  private async start(): Promise<Step> {
    const call = this.invocation.admit();
    if (call instanceof Denial) return this.recover(call.error, call.mishap);
    try {
      const result = this.invocation.run(call);
      this.source = liftToIterator(result);
      this.isOneShot = this.source === result;
    } catch (error) {
      return this.recover(error, mishapOf(call, error));
    }
    this.call = call;
    return this.advance(
      (source) =>
        new Promise((resolve, reject) => {
          call.startTimeout((error) => {
            reject(error);
            void dismiss(source);
          }, true);
          Promise.resolve(source.next()).then(resolve, reject);
        }),
    );
  }

  private async advance(read: (source: Source) => Promise<Step>): Promise<Step> {
    const { source, call } = this;
    if (source === undefined) return { done: true, value: undefined };
    let step: Step;
    try {
      step = await read(source);
    } catch (error) {
      if (call === undefined || call !== this.call) throw error;
      return this.recover(error, mishapOf(call, error));
    }
    if (step.done) {
      this.call?.completed();
      this.call = undefined;
    } else {
      this.call?.emitted(step.value);
    }
    return step;
  }

  private async recover(error: unknown, mishap: Mishap): Promise<Step> {
    this.call = this.source = undefined;
    const fallback = this.invocation.fallbackFor(error, mishap);
    if (!fallback) throw error;
    this.source = liftToIterator(fallback());
    return this.source.next();
  }
}

export function callAsAsyncIterable(invocation: Invocation): AsyncIterableIterator<unknown> {
  return new GuardedIterator(invocation);
}
