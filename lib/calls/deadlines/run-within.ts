import { lastValueFrom, Observable, throwError } from 'rxjs';
import { closeResult } from '../../interop/close.js';
import { overlay } from '../../interop/overlay.js';
import {
  isAsyncIterator,
  isPlainPromise,
  isRxObservable,
  isThenable,
} from '../../interop/shapes.js';
import { liftToIterator } from '../kinds/lift.js';
import { withMethodsOf } from '../kinds/relay.js';
import { awaitingMembers } from '../kinds/stand-in.js';
import { DeadlineScope, type DeadlineSettings } from './deadline-scope.js';
import { iterateWithin } from './iterate-within.js';
import { subscribeWithin } from './subscribe-within.js';

// A deadline stays open for as long as its work's result is under way, and fails that when it ends.

function followPromise(scope: DeadlineScope, result: PromiseLike<unknown>): Promise<unknown> {
  const answer = new Promise((resolve, reject) => {
    let isLate = false;
    const unwatch = scope.onEnding((error) => {
      isLate = true;
      reject(error);
    });
    const onValue = (value: unknown): void => {
      unwatch();
      if (!isLate) resolve(follow(scope, value));
      else {
        scope.release();
        closeResult(value);
      }
    };
    const onError = (error: unknown): void => {
      unwatch();
      scope.release(error);
      if (!isLate) reject(error);
    };
    void scope.run(() => Promise.resolve(result).then(onValue, onError));
  });
  return scope.outer?.share(answer) ?? answer;
}

/** Its caller may yet add a `where()`, so it must not be run before that one awaits it. */
function followBuilder(take: () => DeadlineScope, builder: PromiseLike<unknown>): object {
  const onResult = (result: unknown): unknown =>
    result !== builder && isThenable(result) && !isPlainPromise(result)
      ? followBuilder(take, result)
      : result;
  return overlay(
    builder,
    awaitingMembers(() => followPromise(take(), builder)),
    onResult,
  );
}

function follow(scope: DeadlineScope, result: unknown): unknown {
  try {
    if (isPlainPromise(result)) return followPromise(scope, result);
    if (isThenable(result)) return followBuilder(scope.handOver(), result);
    if (isAsyncIterator(result)) return iterateWithin(scope, result);
    if (isRxObservable(result)) {
      const take = scope.handOver();
      const within = new Observable((subscriber) => {
        subscribeWithin(take(), result, subscriber);
      });
      return withMethodsOf(result, within);
    }
  } catch {
    // A proxy that objects to unknown properties, as strict configuration objects do.
  }
  scope.release();
  return result;
}

/** In place of work that did not start, whose kind of result is not known: it fails in each of them. */
export function failureOfAnyKind(error: unknown): object {
  const failure = throwError(() => error);
  return Object.assign(
    failure,
    awaitingMembers(() => lastValueFrom(failure)),
    { [Symbol.asyncIterator]: () => liftToIterator(throwError(() => error)) },
  );
}

/** Runs `work` under a new deadline. If that has ended already, `refuse` answers in its place. */
export function runWithin(
  settings: DeadlineSettings,
  work: () => unknown,
  refuse: (error: unknown) => unknown,
): unknown {
  const scope = new DeadlineScope(settings);
  const ending = scope.check();
  let result: unknown;
  try {
    if (ending === undefined) result = scope.run(work);
  } catch (error) {
    scope.release(error);
    throw error;
  }
  if (ending === undefined) return follow(scope, result);
  scope.release();
  return refuse(ending.error);
}
