import { field } from '../../interop/fields.js';
import {
  has,
  isAsyncIterable,
  isAsyncIterator,
  isReadable,
  isRxObservable,
  mayBeStream,
} from '../../interop/shapes.js';
import type { Call } from '../call.js';
import { claim } from '../discard.js';
import type { Plan } from '../plan.js';
import { Wait } from '../wait.js';
import { asyncIterable } from './async-iterable.js';
import { type Kind, value } from './kind.js';
import { answerAsPromise } from './lift.js';
import { observableKindOf } from './observable.js';
import { hasStreamedBody, readable, response } from './readable.js';

/** The caller has had its answer. To settle that again would raise Node's `multipleResolves`. */
function cameLate(call: Call): Promise<never> {
  if (call.isFailure) call.partition.hangDetector.cameLate();
  return new Promise(() => undefined);
}

export function followRejection(call: Call, error: unknown): Promise<unknown> {
  if (!call.threw(error)) return cameLate(call);
  const reply = call.recover();
  if (reply instanceof Wait || !reply.isError) return answerAsPromise(reply);
  throw reply.value;
}

/** `idleTimeout` is of no use unless the streams that otherwise pass as values are followed too. */
function kindToTime(resolved: unknown): Kind {
  if (!isAsyncIterable(resolved)) return hasStreamedBody(resolved) ? response : value;
  const isOfSdk = has(field(resolved, 'controller'), 'abort');
  return isOfSdk || Reflect.getPrototypeOf(resolved) === Object.prototype ? asyncIterable : value;
}

function kindOfResolved(resolved: unknown, isTimed: boolean): Kind {
  if (!isTimed && !mayBeStream(resolved)) return value;
  try {
    if (!mayBeStream(resolved)) return kindToTime(resolved);
    if (isRxObservable(resolved)) return observableKindOf(resolved);
    if (isReadable(resolved)) return readable;
    // Other iterables, such as a page of results, are an answer already and may never be iterated.
    if (isAsyncIterator(resolved)) return asyncIterable;
    return isTimed ? kindToTime(resolved) : value;
  } catch {
    return value;
  }
}

/** A promise that gives a stream has not ended its call: the stream's outcome is the call's. */
export function followValue(call: Call, resolved: unknown): unknown {
  if (!call.accepts(resolved)) return cameLate(call);
  const kind = kindOfResolved(resolved, call.idle !== undefined);
  claim(resolved);
  if (kind !== value) {
    call.unwatch();
    if (call.plan.retry) call.keepAsyncContext();
  }
  const answer = kind.follow(call, resolved);
  const wait = kind.isSync && call.retryForResult();
  return wait ? answerAsPromise(wait) : answer;
}

export function withinTime(
  followed: Promise<unknown>,
  limit: Pick<Call, 'watch'>,
  { fallback, retry, breaker }: Plan,
): Promise<unknown> {
  const runsUserCode =
    (fallback ?? retry) !== undefined || breaker.environment.events.wants('timeout');
  return new Promise((resolve, reject) => {
    limit.watch((call) => {
      const { culprit, partition, stopwatch } = call;
      if (culprit === 'uncounted' && stopwatch) {
        partition.hangDetector.awaitLate(stopwatch.startedAt);
      }
      const reply = call.recover();
      if (reply instanceof Wait || !reply.isError) resolve(answerAsPromise(reply));
      else reject(reply.value);
    }, runsUserCode);
    // V8 follows only `resolve` itself from the method to its callers, for an error's async stack.
    followed.then(resolve, reject);
  });
}

export const promise = {
  serves: ['promise'],
  rank: 0,
  follow(call, result): Promise<unknown> {
    const followed = result.then(
      (resolved) => followValue(call, resolved),
      (error: unknown) => followRejection(call, error),
    );
    return call.mayBeCutOff ? withinTime(followed, call, call.plan) : followed;
  },
  fail: (call): Promise<unknown> => answerAsPromise(call.recover()),
  whileQueued: answerAsPromise,
} satisfies Kind<Promise<unknown>>;

/** For a call that has asked for admission. `start` runs it once it is admitted. */
export function startOrQueue(
  call: Call,
  start: (call: Call) => Promise<unknown>,
): Promise<unknown> {
  if (call.isInFlight) return start(call);
  const wait = call.postpone(startOrQueue.bind(undefined, call, start));
  return wait ? answerAsPromise(wait) : promise.fail(call);
}

function runAsPromise(call: Call): Promise<unknown> {
  return call.run() ? promise.follow(call, call.result as Promise<unknown>) : promise.fail(call);
}

/** For `execute` and the HTTP guards, whose work always gives a promise. */
export function startAsPromise(call: Call): Promise<unknown> {
  call.admit();
  return startOrQueue(call, runAsPromise);
}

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
  whileQueued: (wait, call) =>
    (call.plan.seen.promiseLibrary ?? Promise).resolve(answerAsPromise(wait)),
};
