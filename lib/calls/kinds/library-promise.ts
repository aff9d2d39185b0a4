import type { Kind } from './kind.js';
import { answerAsPromise } from './lift.js';
import { promise } from './promise.js';
import { has } from './shapes.js';

export function isLibraryPromise(thenable: object): boolean {
  return has(thenable, 'isPending') && has(thenable.constructor, 'resolve');
}

/** Bluebird's methods belong to all its promises, so the caller gets another of them. */
export const libraryPromise: Kind<PromiseLike<unknown>> = {
  serves: ['promise', 'lazy'],
  rank: 2,
  follow(call, result) {
    const library = (call.plan.seen.promiseLibrary = result.constructor as PromiseConstructor);
    return library.resolve(promise.follow(call, Promise.resolve(result)));
  },
  fail: (call) => (call.plan.seen.promiseLibrary ?? Promise).resolve(promise.fail(call)),
  standIn: (wait, call) =>
    (call.plan.seen.promiseLibrary ?? Promise).resolve(answerAsPromise(wait)),
};
