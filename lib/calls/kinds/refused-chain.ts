import type { Answer } from '../wait.js';
import { answerAsIterator, answerAsPromise } from './lift.js';
import type { Members } from './overlay.js';
import { awaitingMembers } from './thenable.js';

/** The uses of a stand-in that need the real thing at once. */
export function refusingMembers(refusal: () => unknown, tag: unknown): Members {
  const refuse = (): never => {
    throw refusal();
  };
  return {
    [Symbol.toStringTag]: tag,
    [Symbol.toPrimitive]: refuse,
    [Symbol.iterator]: refuse,
    toString: refuse,
    toJSON: refuse,
    pipe: refuse,
    // Or RxJS and Nest would take it for an Observable.
    lift: undefined,
  };
}

/**
 * What a refused call gives in place of a builder. It takes any chain of methods, and answers when
 * it is awaited or iterated. Uses that would swallow the error throw it instead.
 */
export function refusedChain(answer: Answer, error: unknown, tag: unknown): object {
  const listen = (event: unknown, listener: (error: unknown) => void): object => {
    if (event === 'error') process.nextTick(listener, error);
    return chain;
  };
  const callBack = (callback: unknown): object =>
    listen(typeof callback === 'function' && 'error', callback as () => void);
  const members: Members = {
    ...awaitingMembers(() => answerAsPromise(answer)),
    [Symbol.asyncIterator]: () => answerAsIterator(answer),
    ...refusingMembers(() => error, tag),
    on: listen,
    once: listen,
    end: callBack,
    exec: callBack,
    asCallback: callBack,
  };
  const chain: object = new Proxy(
    {},
    {
      get: (_, key) =>
        key in members || typeof key === 'symbol' ? members[key] : (): object => chain,
    },
  );
  return chain;
}
