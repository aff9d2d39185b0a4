import { type Observable, throwError } from 'rxjs';
import type { Breaker } from '../circuit/breaker.js';
import { CircuitConfigError } from '../errors/config-error.js';
import { circuitLabel, show } from '../errors/text.js';
import { asSignal } from '../interop/signals.js';
import { isUnset, type Place } from '../options/fields.js';
import { readDiscard } from '../options/method-options.js';
import { RetryReader } from '../options/retry-options.js';
import { checkWork } from '../options/values.js';
import { Call, type Pipeline } from './call.js';
import type { CallContext, CallOptions } from './circuit.js';
import { perSubscription } from './kinds/observable.js';
import { startAsPromise } from './kinds/promise.js';
import { Nesting } from './nesting/nesting.js';
import { MethodPipeline } from './pipeline.js';
import { createPlan } from './plan.js';

/** Shows the work its signal and attempt, and nothing else of the call. */
class WorkContext implements CallContext {
  readonly #call: Call;

  constructor(call: Call) {
    this.#call = call;
  }

  get signal(): AbortSignal {
    return this.#call.signal;
  }

  get attempt(): number {
    return this.#call.attemptNumber;
  }
}

/** A call's arguments are the caller's signal and the work. */
function runWork(call: Call): unknown {
  const work = call.args[1] as (context: CallContext) => unknown;
  return work(new WorkContext(call));
}

const WAYS = {
  execute: { method: (call: Call) => Promise.resolve(runWork(call)), start: startAsPromise },
  observe: { method: runWork, start: perSubscription },
};

/** `execute` and `observe` for one circuit and its keys. */
export class WorkGuard {
  /** Of the latest options, which are mostly those of the next call too. */
  private readonly pipelines: { execute?: Pipeline; observe?: Pipeline } = {};
  private readonly retryReader: RetryReader;
  private readonly discardPlace: Place;

  constructor(private readonly breaker: Breaker) {
    const owner = circuitLabel(breaker.name);
    this.retryReader = new RetryReader({ owner, option: 'retry' });
    this.discardPlace = { owner, option: 'discard' };
  }

  execute(key: string | undefined, work: unknown, options?: CallOptions): Promise<unknown> {
    let call: Call;
    try {
      call = this.call('execute', key, work, options);
    } catch (mistake) {
      return Promise.reject(mistake);
    }
    return call.trackAwaiters(startAsPromise(call));
  }

  observe(key: string | undefined, work: unknown, options?: CallOptions): Observable<unknown> {
    try {
      return perSubscription(this.call('observe', key, work, options));
    } catch (mistake) {
      return throwError(() => mistake);
    }
  }

  /** Throws on misuse, which must not count against the dependency. */
  private call(
    way: keyof typeof WAYS,
    key: string | undefined,
    work: unknown,
    options: CallOptions | undefined,
  ): Call {
    const signal: unknown = options?.signal ?? undefined;
    checkWork(work, this.discardPlace.owner);
    if (signal !== undefined && !asSignal(signal)) {
      throw this.misuse(`signal is ${show(signal)}. Give an AbortSignal.`);
    }
    return new Call(this.pipelineFor(way, options), undefined, [signal, work], key);
  }

  private pipelineFor(way: keyof typeof WAYS, options: CallOptions | undefined): Pipeline {
    const retry = isUnset(options?.retry) ? undefined : this.retryReader.read(options?.retry);
    const discard = isUnset(options?.discard)
      ? undefined
      : readDiscard(options?.discard, this.discardPlace);
    const last = this.pipelines[way];
    if (last && last.plan.retry === retry && last.plan.discard === discard) return last;
    const site = Nesting.of(this.breaker).work;
    const parts = { label: 'the work', site, signalIndex: 0, retry, discard };
    const { method, start } = WAYS[way];
    return (this.pipelines[way] = new MethodPipeline(
      createPlan(this.breaker, parts),
      method,
      start,
    ));
  }

  private misuse(problem: string): CircuitConfigError {
    return new CircuitConfigError(`${circuitLabel(this.breaker.name)}: ${problem}`);
  }
}
