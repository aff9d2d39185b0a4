import type { Call } from '../call.js';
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
export class GuardedIterator implements AsyncIterableIterator<unknown> {
  hasBegun = false;
  private source: Source | undefined;
  /** Unset once the call is over, and while the fallback's values are read. */
  private call: Call | undefined;
  /** The first step, until it settles. Later ones wait, as it decides which source they read. */
  private first: Promise<unknown> | undefined;

  constructor(
    /** Asks for admission. The iterable is read only if the call is then running. */
    private readonly begin: () => { call: Call; iterable: unknown },
    /** An iterator that exists before the first step, and may hold something already. */
    private readonly early?: Source,
  ) {}

  [Symbol.asyncIterator](): AsyncIterableIterator<unknown> {
    return this;
  }

  async next(value?: unknown): Promise<Step> {
    if (this.hasBegun) {
      if (this.first) await this.first;
      return this.advance((source) => source.next(value));
    }
    this.hasBegun = true;
    const step = this.start(value);
    const clear = (): undefined => (this.first = undefined);
    this.first = step.then(clear, clear);
    return step;
  }

  async return(value?: unknown): Promise<Step> {
    return (await this.leave()?.return?.(value)) ?? { done: true, value };
  }

  async throw(error: unknown): Promise<Step> {
    // The error is the caller's own. The source may catch it and go on, but the call is over.
    const source = this.leave();
    if (!source?.throw) throw error;
    this.source = source;
    return source.throw(error);
  }

  private leave(): Source | undefined {
    const source = this.hasBegun ? this.source : this.early;
    this.hasBegun = true;
    this.call?.abandoned();
    this.call = this.source = undefined;
    return source;
  }

  private async start(value: unknown): Promise<Step> {
    const { call, iterable } = this.begin();
    if (!call.isRunning) {
      if (this.early) void dismiss(this.early);
      return this.recover(call);
    }
    try {
      this.source = call.inside(liftToIterator, iterable);
    } catch (error) {
      call.threw(error);
      return this.recover(call);
    }
    this.call = call;
    return this.advance(
      (source) =>
        new Promise((resolve, reject) => {
          Promise.resolve(source.next(value)).then(resolve, reject);
          call.watchTimeout(() => {
            reject(call.error);
            void dismiss(source);
          }, true);
        }),
    );
  }

  private async advance(read: (source: Source) => Promise<Step>): Promise<Step> {
    const { source, call } = this;
    if (source === undefined) return { done: true, value: undefined };
    let step: Step;
    try {
      step = await (call ? call.inside(read, source) : read(source));
    } catch (error) {
      if (call === undefined || call !== this.call) throw error;
      call.threw(error);
      return this.recover(call);
    }
    if (step.done) {
      this.call?.completed();
      this.call = undefined;
    } else {
      this.call?.emitted(step.value);
    }
    return step;
  }

  private async recover(call: Call): Promise<Step> {
    this.call = this.source = undefined;
    const { isError, value } = call.fallBack();
    if (isError) throw value;
    this.source = liftToIterator(value);
    return this.source.next();
  }
}
