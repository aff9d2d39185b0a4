import type { Plan } from '../plan.js';
import type { Kind } from './kind.js';
import { answerAsPromise } from './lift.js';
import { promise } from './promise.js';
import { has } from './shapes.js';

interface PromiseLibrary {
  resolve(value: unknown): unknown;
}

const libraries = new WeakMap<Plan, PromiseLibrary>();

export function isLibraryPromise(thenable: object): boolean {
  return has(thenable, 'isPending') && has(thenable.constructor, 'resolve');
}

/** Bluebird's methods belong to all its promises, so the caller gets another of them. */
export const libraryPromise: Kind<PromiseLike<unknown>> = {
  serves: ['promise', 'lazy'],
  rank: 2,
  follow(call, result) {
    const library = result.constructor as unknown as PromiseLibrary;
    libraries.set(call.plan, library);
    return library.resolve(promise.follow(call, Promise.resolve(result)));
  },
  fail: (call) => (libraries.get(call.plan) ?? Promise).resolve(promise.fail(call)),
  standIn: (later, call) => (libraries.get(call.plan) ?? Promise).resolve(answerAsPromise(later)),
};
