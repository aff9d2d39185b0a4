import type { Observable } from 'rxjs';
import type { Breaker } from '../circuit/breaker.js';
import { isRefusal } from '../errors/call-errors.js';
import { originOf } from '../interop/origin.js';
import { isPlainPromise } from '../interop/shapes.js';
import type { Method, ResultKind } from '../options/method-options.js';
import { Call } from './call.js';
import { Context, running } from './context.js';
import { FastPath } from './fast-path.js';
import { hotObservable } from './kinds/hot-observable.js';
import { type Kind, value } from './kinds/kind.js';
import { DECLARED_KINDS, kindOf } from './kinds/kind-of.js';
import { promise } from './kinds/promise.js';
import { unknown, UnknownAnswer } from './kinds/unknown.js';
import { MethodPipeline } from './pipeline.js';
import { createPlan, type Plan, type PlanOptions } from './plan.js';
import { mayQueue } from './stages/queue.js';
import { firstAttempt } from './stages/retry.js';

/** A method with its decorator's options. */
export interface GuardedMethod extends Omit<PlanOptions, 'site'> {
  readonly method: Method;
  /** So its result is a plain promise, with no need to look. */
  readonly isAsync: boolean;
  readonly returns?: ResultKind | undefined;
  /** What the method's syntax or type tells of its result. `returns` outranks it. */
  readonly kind: ResultKind | undefined;
}

/** Arguments that are only ever spread are not made into an array on the paths that need none. */
const listOf = (...items: unknown[]): unknown[] => items;

function invokerOf({ method, signalIndex, attemptIndex }: GuardedMethod): (call: Call) => unknown {
  if ((signalIndex ?? attemptIndex) === undefined) {
    return (call) => Reflect.apply(method, call.self, call.args);
  }
  return (call) => {
    const args = [...call.args];
    if (signalIndex !== undefined) args[signalIndex] = call.signal;
    if (attemptIndex !== undefined) args[attemptIndex] = call.attemptNumber;
    return Reflect.apply(method, call.self, args);
  };
}

/** Runs one method through its pipeline, and answers in the method's own kind of result. */
export class Guard {
  private readonly plan: Plan;
  private readonly pipeline: MethodPipeline;
  /** Unlike `Reflect.apply`, a bound `call` lets V8 inline the method. */
  private readonly callMethod: (self: unknown, ...args: unknown[]) => unknown;
  private readonly declared: ResultKind | undefined;
  /** How a refusal comes: as declared, or else as last seen. */
  private kind: Kind = unknown;
  /** Only while the kind is a promise, and nothing of the method's own needs a `Call`. */
  private fastPath: FastPath | undefined = undefined;

  constructor(
    breaker: Breaker,
    private readonly guarded: GuardedMethod,
  ) {
    this.plan = createPlan(breaker, { ...guarded, site: { inFlight: 0 } });
    this.pipeline = new MethodPipeline(this.plan, invokerOf(guarded), this.start.bind(this));
    this.callMethod = Function.prototype.call.bind(guarded.method) as typeof this.callMethod;
    this.declared = guarded.returns ?? guarded.kind;
    if (this.declared) this.learn(DECLARED_KINDS[this.declared]);
  }

  invoke(self: unknown, ...args: unknown[]): unknown {
    const { fastPath, guarded } = this;
    const fast = fastPath?.admit();
    if (fastPath === undefined || fast === undefined) {
      return this.invokeSlowly(self, listOf(...args));
    }

    let result: unknown;
    try {
      result = this.callMethod(self, ...args);
    } catch (error) {
      // Before any call of ours, which may overflow the stack too.
      running.source = running.attempt = undefined;
      const call = fastPath.handOver(fast, self, listOf(...args));
      call.threw(error);
      return this.answerThrow(call);
    }
    running.source = running.attempt = undefined;
    if (fast.ownContext === undefined && (guarded.isAsync || isPlainPromise(result))) {
      const plain = result as Promise<unknown>;
      return (
        fastPath.followShared(fast, plain) ?? fastPath.follow(fast, plain, self, listOf(...args))
      );
    }
    const call = fastPath.handOver(fast, self, listOf(...args));
    call.result = result;
    return this.follow(call);
  }

  private invokeSlowly(self: unknown, args: unknown[]): unknown {
    const mayBeHelper = this.kind === unknown && this.plan.classRules !== undefined;
    if (mayBeHelper) return this.runToLearnKind(self, args);
    const call = new Call(this.pipeline, self, args);
    const result = this.start(call);
    const isShareable =
      call.deadline && this.kind === promise && result !== call.result && isPlainPromise(result);
    return isShareable ? call.trackAwaiters(result) : result;
  }

  /** A method of a guarded class runs unasked until it has once given a promise or a stream. */
  private runToLearnKind(self: unknown, args: unknown[]): unknown {
    const { plan, pipeline } = this;
    const needsCall =
      (plan.signalIndex ??
        plan.attemptIndex ??
        plan.retry ??
        plan.breaker.settings.maxConcurrent) !== undefined;
    const early = needsCall ? new Call(pipeline, self, args) : undefined;
    const result = early ? this.runWithoutAdmission(early) : this.callMethod(self, ...args);
    if (this.isHelpersResult(result, self, args)) return result;
    const call = early ?? new Call(pipeline, self, args);
    call.result = result;
    if (call.admit('started')) return this.follow(call);
    // Its key function threw, which the next caller is told before anything starts.
    this.learn(kindOf(result, undefined));
    return result;
  }

  private isHelpersResult(result: unknown, self: unknown, args: readonly unknown[]): boolean {
    if (typeof result !== 'object' || result === null) return true;
    // What it was given is no work of its own.
    if (result === self || args.includes(result)) return true;
    // A Subject carries the class's own events, which may rightly never come.
    const kind = kindOf(result, undefined);
    return (
      kind === value ||
      (kind === hotObservable && originOf(result as Observable<unknown>)?.type === 'subject')
    );
  }

  /** Its inner calls must know of its attempt, or their retries would multiply, and of the slot that it will get. */
  private runWithoutAdmission(call: Call): unknown {
    const { context } = call;
    context.attempt = call.attempt = this.plan.retry && firstAttempt();
    if (this.plan.breaker.settings.maxConcurrent !== undefined) context.trace();
    try {
      return context.open(Context.current()).inside(this.pipeline.method, call);
    } finally {
      context.close();
    }
  }

  private start(call: Call): unknown {
    return call.admit(this.kind.isSync ? 'sync' : undefined)
      ? this.run(call)
      : this.queueOrRefuse(call);
  }

  private run(call: Call): unknown {
    return call.run() ? this.follow(call) : this.answerThrow(call);
  }

  private queueOrRefuse(call: Call): unknown {
    const { kind, plan } = this;
    if (plan.retry) call.keepAsyncContext();
    if (kind.whileQueued === undefined) return kind.fail(call);
    // The caller gets the real builder, and queues when it awaits that.
    const mayWait = call.background !== undefined || mayQueue(call);
    if (plan.seen.givesBuilders && mayWait && call.admit('builds')) return this.run(call);
    const wait = call.postpone(() => (call.isInFlight ? this.run(call) : kind.fail(call)));
    return wait ? kind.whileQueued(wait, call) : kind.fail(call);
  }

  private follow(call: Call): unknown {
    const { result } = call;
    // What follows would find the same, at the cost of looking at the result.
    if (this.guarded.isAsync && this.kind === promise) {
      return promise.follow(call, result as Promise<unknown>);
    }
    if (result instanceof UnknownAnswer) return result.passThrough(call, this.kind);
    if (this.plan.classRules && this.isHelpersResult(result, call.self, call.args)) {
      // An answer from a cache, say, which tells nothing of the dependency.
      call.abandoned();
      return result;
    }
    const kind = kindOf(result, this.guarded.returns);
    if (kind !== this.kind) this.learn(kind);
    if (kind !== promise && this.plan.retry) call.keepAsyncContext();
    return kind.follow(call, result);
  }

  /** A caller's mistake is thrown as it was undecorated; trouble comes in the method's kind. */
  private answerThrow(call: Call): unknown {
    const isTrouble = call.isFailure || isRefusal(call.error);
    const kind = isTrouble && this.kind !== unknown ? this.kind : value;
    const { breaker, label, retry } = this.plan;
    if (retry && call.isFailure && kind.isSync) {
      breaker.reporter.mistake(
        `${label} was not retried: it threw synchronously, and is not known to return anything that can wait. Make it async, or add returns: 'promise' or 'observable'.`,
      );
    }
    if (retry) call.keepAsyncContext();
    return kind.fail(call);
  }

  private learn(kind: Kind): void {
    if (this.declared && !kind.serves.includes(this.declared)) return;
    // An early `return EMPTY` does not make an emitting method cold.
    const isPlainer = this.kind.serves.includes(kind.serves[0]) && kind.rank < this.kind.rank;
    if (isPlainer) return;
    this.kind = kind;
    this.plan.seen.givesBuilders = false;
    this.fastPath =
      kind === promise && FastPath.suits(this.plan) ? new FastPath(this.pipeline) : undefined;
  }
}
