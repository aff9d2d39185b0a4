import type { Breaker } from '../circuit/breaker.js';
import { isRefusal } from '../errors/call-errors.js';
import type { ResultKind } from '../options/method-options.js';
import { Call } from './call.js';
import { FastPath } from './fast-path.js';
import { DECLARED_KINDS, kindOf } from './kinds/kind-of.js';
import type { Kind } from './kinds/kind.js';
import { promise } from './kinds/promise.js';
import { isPlainPromise } from './kinds/shapes.js';
import { unknown, UnknownAnswer } from './kinds/unknown.js';
import { value } from './kinds/value.js';
import { type GuardedMethod, methodPlan, type Plan } from './plan.js';
import { queueUp } from './waiting/queue-wait.js';

/** Runs one method through one circuit, and answers in the method's own kind of result. */
export class Guard {
  private readonly plan: Plan;
  private readonly declared: ResultKind | undefined;
  /** How a refusal comes: as declared, or else as last seen. */
  private kind: Kind = unknown;
  /** Only while the kind is a promise, and no key, fallback, retry or signal needs a `Call`. */
  private fastPath: FastPath | undefined = undefined;

  constructor(
    breaker: Breaker,
    private readonly guarded: GuardedMethod,
  ) {
    this.plan = methodPlan(breaker, guarded, this.attempt.bind(this));
    this.declared = guarded.returns ?? guarded.kind;
    if (this.declared) this.learn(DECLARED_KINDS[this.declared]);
  }

  /** The arguments are only ever spread, which spares V8 making an array of them on the fast path. */
  invoke(self: unknown, ...args: unknown[]): unknown {
    const { fastPath, guarded } = this;
    if (fastPath === undefined || !fastPath.admit()) return this.attempt(this.call(self, ...args));

    let result: unknown;
    try {
      result = guarded.method.call(self, ...args);
    } catch (error) {
      const call = fastPath.handOver(this.call(self, ...args), undefined);
      call.threw(error);
      return this.answerThrow(call);
    }
    if (!fastPath.isNested && (guarded.isAsync || isPlainPromise(result))) {
      return fastPath.follow(result as Promise<unknown>);
    }
    return this.follow(fastPath.handOver(this.call(self, ...args), result));
  }

  private call(self: unknown, ...args: unknown[]): Call {
    return new Call(this.plan, self, args);
  }

  private attempt(call: Call): unknown {
    return call.admit() ? this.start(call) : this.queueOrRefuse(call);
  }

  private start(call: Call): unknown {
    return call.run() ? this.follow(call) : this.answerThrow(call);
  }

  private queueOrRefuse(call: Call): unknown {
    const { kind } = this;
    call.keepContext();
    if (!call.mayQueue || kind.standIn === undefined) return kind.fail(call);
    // The caller gets the real builder, and queues when it awaits that.
    if (this.plan.givesBuilders && call.admit('builds')) return this.start(call);
    const later = queueUp(call, () => (call.isRunning ? this.start(call) : kind.fail(call)));
    return later ? kind.standIn(later, call) : kind.fail(call);
  }

  private follow(call: Call): unknown {
    const { result } = call;
    if (this.guarded.isAsync && this.kind === promise) {
      return promise.follow(call, result as Promise<unknown>);
    }
    if (result instanceof UnknownAnswer) return result.passThrough(call, this.kind);
    const kind = kindOf(result, this.guarded.returns);
    if (kind !== this.kind) this.learn(kind);
    if (kind !== promise) call.keepContext();
    return kind.follow(call, result);
  }

  /** A caller's mistake is thrown as it was undecorated; trouble comes in the method's kind. */
  private answerThrow(call: Call): unknown {
    const isTrouble = call.isFailure || isRefusal(call.error);
    const kind = isTrouble && this.kind !== unknown ? this.kind : value;
    const { breaker, label, retry } = this.plan;
    if (retry && call.isFailure && kind.fail === value.fail) {
      breaker.reporter.mistake(
        `${label} was not retried: it threw synchronously, and is not known to return anything that can wait. Make it async, or add returns: 'promise' or 'observable'.`,
      );
    }
    call.keepContext();
    return kind.fail(call);
  }

  private learn(kind: Kind): void {
    if (this.declared && !kind.serves.includes(this.declared)) return;
    // An early `return EMPTY` does not make an emitting method cold.
    const isPlainer = this.kind.serves.includes(kind.serves[0]) && kind.rank < this.kind.rank;
    if (isPlainer) return;
    const { key, fallback, retry, signalIndex } = this.plan;
    const isPlain = kind === promise && (key ?? fallback ?? retry ?? signalIndex) === undefined;
    this.kind = kind;
    this.plan.givesBuilders = false;
    this.fastPath = isPlain ? new FastPath(this.plan) : undefined;
  }
}
