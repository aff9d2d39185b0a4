import { closeIterator } from '../../interop/close.js';
import type { Call } from '../call.js';
import { type Reply, Wait } from '../wait.js';
import { answerAsIterator, liftToIterator } from './lift.js';
import { type Source, type Step, Steps } from './steps.js';

/**
 * One iteration is one call, admitted at the first `next()`. Not a generator, because a generator
 * holds `return()` back while a `next()` is pending, which on a quiet stream is for ever.
 */
export class GuardedIterator implements AsyncIterableIterator<unknown> {
  hasBegun = false;
  private source: Source | undefined;
  /** Unset once the call is over, and while the fallback's values are read. */
  private call: Call | undefined;
  private steps: Steps | undefined;
  /** The first step, until it settles. Later ones wait, as it decides which source they read. */
  private first: Promise<unknown> | undefined;
  private isQueued = false;

  constructor(
    /** Gives a call that has asked for admission. */
    private readonly takeCall: () => Call,
    /** Used only once the call is admitted. */
    private readonly getIterable: () => unknown,
    /** An iterator that exists before the first step, and may hold something already. */
    private readonly early?: Source,
  ) {}

  [Symbol.asyncIterator](): AsyncIterableIterator<unknown> {
    return this;
  }

  async next(value?: unknown): Promise<Step> {
    if (this.hasBegun) {
      if (this.first) await this.first.catch(() => undefined);
      return this.advance(value);
    }
    this.hasBegun = true;
    // In the chain: V8 ends an async stack at a promise with two handlers.
    return (this.first = this.start(value).finally(() => (this.first = undefined)));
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
    if (this.isQueued && this.early) closeIterator(this.early);
    this.hasBegun = true;
    this.call?.abandoned();
    this.call = this.source = undefined;
    return source;
  }

  private async start(value: unknown): Promise<Step> {
    const call = this.takeCall();
    const iterable = call.isInFlight ? this.getIterable() : undefined;
    if (!call.isInFlight) return this.queueOrRecover(call, value);
    try {
      this.source = call.context.inside(liftToIterator, iterable);
    } catch (error) {
      call.threw(error);
      return this.recover(call);
    }
    this.call = call;
    this.steps = new Steps(call, this.source, iterable);
    return this.advance(value);
  }

  private async advance(value: unknown): Promise<Step> {
    const { source, call, steps } = this;
    if (source === undefined) return { done: true, value: undefined };
    let step: Step;
    call?.context.pause(false);
    try {
      step = await (call && steps
        ? call.context.inside(steps.next.bind(steps), value)
        : source.next(value));
    } catch (error) {
      if (call === undefined || call !== this.call) throw error;
      call.threw(error);
      return this.recover(call);
    }
    if (step.done) {
      this.call?.completed();
      this.call = undefined;
    } else if (call && call === this.call) {
      call.emitted(step.value);
      if (call.retryForResult()) {
        call.abandoned();
        closeIterator(source);
        return this.recover(call);
      }
      call.context.pause(true);
      steps?.awaitMore();
    }
    return step;
  }

  private queueOrRecover(call: Call, value: unknown): Promise<Step> {
    const { getIterable, early } = this;
    const wait = call.postpone(() => {
      this.isQueued = false;
      return new GuardedIterator(() => call, getIterable, early);
    });
    this.isQueued = wait !== undefined;
    if (wait) return this.read(wait, value);
    if (early) closeIterator(early);
    return this.recover(call);
  }

  private recover(call: Call): Promise<Step> {
    return this.read(call.recover());
  }

  private async read(reply: Reply, value?: unknown): Promise<Step> {
    this.call = this.source = undefined;
    if (!(reply instanceof Wait) && reply.isError) throw reply.value;
    this.source = answerAsIterator(reply);
    return this.source.next(value);
  }
}
