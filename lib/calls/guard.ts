import type { Breaker } from '../circuit/breaker.js';
import type { ResultKind } from '../options/method-options.js';
import { AnyKind } from './any-kind.js';
import { callAsAsyncIterable } from './async-iterable.js';
import { Call } from './call.js';
import { Denial, type Invocation, type Mishap, mishapOf } from './invocation.js';
import { iterateObservable } from './lift.js';
import { MethodInvocation, type MethodPlan } from './method-invocation.js';
import { callAsObservable, observableAfter } from './observable.js';
import { followLightly, followPromise, promiseAfter } from './promise.js';
import { isStreamKind, kindOfResult } from './result-kind.js';

const STREAMS = { observable: callAsObservable, 'async-iterable': callAsAsyncIterable };

/** Runs one method through one circuit, and answers in the method's own kind of result. */
export class Guard {
  /** As declared, or else as last seen. */
  private kind: ResultKind | undefined;
  /** Neither a key nor a fallback needs the arguments. */
  private readonly isPlain: boolean;

  constructor(
    private readonly breaker: Breaker,
    private readonly plan: MethodPlan,
  ) {
    this.kind = plan.returns;
    this.isPlain = plan.key === undefined && plan.fallback === undefined;
  }

  /**
   * The hot path: a promise through a closed circuit, with no option that follows each call, needs
   * no `Call`. The arguments are only ever spread, which spares V8 making an array of them.
   */
  invoke(self: unknown, ...args: unknown[]): unknown {
    const { root, settings, environment } = this.breaker;
    const isTracked =
      settings.tracksCalls || this.plan.signalIndex !== undefined || environment.events.wantsCalls;
    if (isTracked || this.kind !== 'promise') return this.attempt(this.invocation(self, ...args));

    const invocation = this.isPlain ? undefined : this.invocation(self, ...args);
    const permit = invocation === undefined ? root.freePass : invocation.freePass();
    if (permit === undefined) return this.attempt(invocation ?? this.invocation(self, ...args));
    let result: unknown;
    try {
      result = this.plan.method.call(self, ...args);
    } catch (error) {
      return this.threw(
        new Call(permit, undefined),
        error,
        invocation ?? this.invocation(self, ...args),
      );
    }
    if (!(result instanceof Promise)) {
      return this.follow(
        new Call(permit, undefined),
        result,
        invocation ?? this.invocation(self, ...args),
      );
    }
    return invocation === undefined
      ? permit.follow(result)
      : followLightly(permit, result, invocation);
  }

  private invocation(self: unknown, ...args: unknown[]): MethodInvocation {
    return new MethodInvocation(this.breaker, this.plan, self, args);
  }

  private attempt(invocation: MethodInvocation): unknown {
    const { kind } = this;
    // A kind that was only seen may differ next time, so the method still runs first when it can.
    if (isStreamKind(kind) && (this.plan.returns !== undefined || !invocation.freePass())) {
      return STREAMS[kind](invocation);
    }
    const call = invocation.admit();
    if (call instanceof Denial) return this.answer(kind, invocation, call.error, call.mishap);
    let result: unknown;
    try {
      result = invocation.run(call);
    } catch (error) {
      return this.threw(call, error, invocation);
    }
    return this.follow(call, result, invocation);
  }

  private follow(call: Call, result: unknown, invocation: Invocation): unknown {
    if (result instanceof AnyKind) {
      // Another circuit's refusal, which tells nothing of the dependency or of the kind.
      call.abandoned();
      return result;
    }
    const kind = this.plan.forcesSync ? 'sync' : kindOfResult(result);
    if (this.plan.returns === undefined) this.kind = kind;
    if (kind === 'promise') return followPromise(call, result, invocation);
    if (kind === 'sync') {
      call.returned(result);
      return result;
    }
    invocation.keepForSubscriber(result, call);
    return STREAMS[kind](invocation);
  }

  private threw(call: Call, error: unknown, invocation: Invocation): unknown {
    return this.answer(this.kind ?? 'sync', invocation, error, mishapOf(call, error));
  }

  private answer(
    kind: ResultKind | undefined,
    invocation: Invocation,
    error: unknown,
    mishap: Mishap,
  ): unknown {
    if (kind === undefined) return new AnyKind(error, invocation.fallbackFor(error, mishap));
    if (kind === 'promise') return promiseAfter(invocation, error, mishap);
    if (kind === 'sync') {
      const fallback = invocation.fallbackFor(error, mishap);
      if (fallback) return fallback();
      throw error;
    }
    const answer = observableAfter(invocation, error, mishap);
    return kind === 'observable' ? answer : iterateObservable(answer);
  }
}
