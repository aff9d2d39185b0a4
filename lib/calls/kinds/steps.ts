import { closeIterator, readableCloser } from '../../interop/close.js';
import type { Call } from '../call.js';

export type Step = IteratorResult<unknown>;
export type Source = AsyncIterator<unknown, unknown, unknown>;

/** Reads a call's iterator. A step fails when the call is cut off, and what it gives after that is given back. */
export class Steps {
  private readonly waiting = new Set<(error: unknown) => void>();
  private isWatching = false;

  constructor(
    private readonly call: Call,
    private readonly source: Source,
    private readonly iterable: unknown,
  ) {}

  next(value: unknown): Promise<Step> {
    const { call, source, waiting } = this;
    if (call.isCutOff) return Promise.reject(call.error);
    if (!call.mayBeCutOff) return source.next(value);
    return new Promise((resolve, reject) => {
      const onStep = (step: Step): Step => {
        waiting.delete(reject);
        if (!step.done) call.accepts(step.value);
        return step;
      };
      const onError = (error: unknown): never => {
        waiting.delete(reject);
        if (call.isCutOff) call.threw(error);
        throw error;
      };
      Promise.resolve(source.next(value)).then(onStep, onError).then(resolve, reject);
      waiting.add(reject);
      if (!this.isWatching) call.watch(this.cutOff.bind(this), true);
      this.isWatching = true;
      this.awaitMore();
    });
  }

  /** A reader may have asked for several steps at once. */
  awaitMore(): void {
    if (this.waiting.size > 0) this.call.idle?.start();
  }

  private cutOff(): void {
    const { call, source, iterable } = this;
    for (const reject of this.waiting) reject(call.error);
    closeIterator(source);
    // A generator cannot return in the middle of a step, but an SDK's stream can be aborted.
    if (iterable !== source) readableCloser(iterable)?.();
  }
}
