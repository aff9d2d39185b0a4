import { afterTurn } from '../../circuit/time/turn.js';
import { type Members, overlay } from '../../interop/overlay.js';
import { isAsyncIterable, isAsyncIterator, isByteStream } from '../../interop/shapes.js';
import type { Call } from '../call.js';
import { GuardedIterator } from './guarded-iterator.js';
import type { Kind } from './kind.js';

// Node 20 has the symbol, but the ES2023 types do not.
const ASYNC_DISPOSE = (Symbol as unknown as { asyncDispose: symbol }).asyncDispose;

/** An iterator goes on where it stood; any other iterable starts over, as a new call. */
function iteratorMembers(
  first: Call,
  getIterable: (call: Call) => unknown,
  early?: AsyncIterator<unknown>,
): Members {
  let iterable: unknown;
  const iterate = (call: Call): GuardedIterator =>
    new GuardedIterator(
      () => {
        call.admit();
        return call;
      },
      () => (iterable ??= getIterable(call)),
      early,
    );
  const iterator = iterate(first);
  let isTaken = false;
  return {
    next: iterator.next.bind(iterator),
    return: iterator.return.bind(iterator),
    throw: iterator.throw.bind(iterator),
    [ASYNC_DISPOSE]: (): Promise<unknown> => iterator.return(),
    [Symbol.asyncIterator](this: unknown): unknown {
      const startsOver = (isTaken || iterator.hasBegun) && !early && !isAsyncIterator(iterable);
      isTaken = true;
      return startsOver ? iterate(first.again()) : this;
    },
  };
}

/** A generator, or any result that is read by `for await` alone. Each iteration is a call. */
export const asyncIterable: Kind = {
  serves: ['async-iterable'],
  rank: 0,
  follow(call, result) {
    call.suspend();
    const members = iteratorMembers(
      call,
      () => result,
      isAsyncIterator(result) ? result : undefined,
    );
    return isAsyncIterable(result) && !isByteStream(result) ? overlay(result, members) : members;
  },
  fail(call) {
    // The first step asks again. With none, the method's own side effects were still refused.
    afterTurn(call.refused.bind(call));
    const context = call.keepAsyncContext();
    return iteratorMembers(call, (admitted) => {
      context.runInAsyncScope(() => admitted.run());
      return admitted.result;
    });
  },
};
