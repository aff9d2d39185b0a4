import { afterTurn } from '../../circuit/time/turn.js';
import { overlay } from '../../interop/overlay.js';
import {
  isAsyncIterable,
  isPlainPromise,
  isQueryBuilder,
  isThenable,
} from '../../interop/shapes.js';
import type { Call } from '../call.js';
import { GuardedIterator } from './guarded-iterator.js';
import type { Kind } from './kind.js';
import { promise, startOrQueue } from './promise.js';
import { awaitingMembers, queuedChain, refusedChain } from './stand-in.js';

const BUILT_ON =
  'its caller used its result, as by where() or exec(), and running the method again would leave that out. Finish the chain inside the method.';

/** A kind of promise is at work already. A builder waits to be awaited. */
function hasStarted(result: object): boolean {
  return result instanceof Promise;
}

/** Follows what the caller does with one result, and with the builders that come from it. */
class Chain {
  private isUsed = false;
  private isBuiltOn = false;

  constructor(private readonly call: Call) {}

  /** Work that is under way keeps its slots for a caller that comes in this turn. */
  suspendUnlessUsed(): void {
    if (!this.isUsed) this.call.suspend();
  }

  watch(target: object): object {
    const isStarted = hasStarted(target);
    let awaited: Promise<unknown> | undefined;
    const wait = (): Promise<unknown> => {
      if (awaited) return awaited;
      // A builder runs again when it is awaited again.
      const onEnd = (): void => {
        if (!isStarted) awaited = undefined;
      };
      return (awaited = this.await(target as PromiseLike<unknown>, isStarted, onEnd));
    };
    const iterate = (): GuardedIterator =>
      new GuardedIterator(
        () => this.use(isStarted),
        () => target,
      );
    const overrides = {
      ...(isThenable(target) && awaitingMembers(wait)),
      ...(isAsyncIterable(target) && { [Symbol.asyncIterator]: iterate }),
    };
    const onResult = (result: unknown): unknown => {
      if (!isStarted) awaited = undefined;
      return result === target ? result : this.followMethod(result);
    };
    return overlay(target, overrides, onResult, () => (this.isBuiltOn = true));
  }

  private use(isStarted: boolean): Call {
    const call = this.isUsed ? this.call.again() : this.call;
    this.isUsed = true;
    call.admit(isStarted ? 'started' : undefined);
    if (call.attempt) call.attempt.whyNotRepeatable = () => (this.isBuiltOn ? BUILT_ON : undefined);
    return call;
  }

  private await(
    target: PromiseLike<unknown>,
    isStarted: boolean,
    onEnd: () => void,
  ): Promise<unknown> {
    // Another view of a request that is counted already, such as got's `json()`.
    if (isStarted && this.isUsed) return Promise.resolve(target);
    return startOrQueue(this.use(isStarted), (call) => {
      const work = call.context.inside(
        (thenable) => new Promise((...handlers) => void thenable.then(...handlers)),
        target,
      );
      // In the chain: V8 ends an async stack at a promise with two handlers.
      return promise.follow(call, work.finally(onEnd));
    });
  }

  /** A method that gives a promise, such as `exec()`, has started the work in place of `await`. */
  private followMethod(result: unknown): unknown {
    if (isPlainPromise(result)) {
      return this.isUsed ? result : promise.follow(this.use(true), result);
    }
    return isThenable(result) || isQueryBuilder(result) ? this.watch(result) : result;
  }
}

/** A query builder, a cursor or an SDK's own promise. We start nothing, and count it when it is read. */
export const lazy: Kind<object> = {
  serves: ['lazy', 'promise', 'async-iterable'],
  rank: 1,
  follow(call, result) {
    const chain = new Chain(call);
    call.plan.seen.tag = Reflect.get(result, Symbol.toStringTag);
    call.plan.seen.givesBuilders = !hasStarted(result);
    if (hasStarted(result)) afterTurn(chain.suspendUnlessUsed.bind(chain));
    else call.suspend();
    return chain.watch(result);
  },
  fail: (call) => refusedChain(call.recoverAndLog(false), call),
  whileQueued: queuedChain,
};
