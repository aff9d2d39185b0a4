import { lastValueFrom, Observable, type Subscriber, Subscription, throwError } from 'rxjs';
import { afterTurn } from '../../circuit/time/turn.js';
import { closeBody, closerOf } from '../../interop/close.js';
import { overlay } from '../../interop/overlay.js';
import { isAsyncIterator, isRxObservable, isThenable } from '../../interop/shapes.js';
import { runIn } from '../context.js';
import { liftToIterator } from '../kinds/lift.js';
import { withMethodsOf } from '../kinds/relay.js';
import { awaitingMembers } from '../kinds/stand-in.js';
import { DeadlineScope, type DeadlineSettings } from './deadline-scope.js';

// A deadline stays open for as long as its work's result is under way, and fails that when it ends.

type Step = IteratorResult<unknown>;

/** Runs `fail` when the deadline ends, which may be now. Returns the way to stop that. */
function onEnding(scope: DeadlineScope, fail: (error: unknown) => void): () => void {
  const listener = { aborted: (): void => fail(scope.ending?.error) };
  if (scope.ending) listener.aborted();
  else scope.watch(listener);
  return scope.unwatch.bind(scope, listener);
}

/** A reader that comes in this turn goes on under the same deadline. Any other gets its own. */
function handOver(scope: DeadlineScope): () => DeadlineScope {
  let unread: DeadlineScope | undefined = scope;
  afterTurn(() => {
    unread?.release();
    unread = undefined;
  });
  return () => {
    const taken = unread ?? new DeadlineScope(scope.settings);
    unread = undefined;
    return taken;
  };
}

function giveBack(late: unknown): void {
  try {
    if (Object(late) === late) (closerOf(late as object) ?? closeBody.bind(undefined, late))();
  } catch {
    // A proxy that objects to unknown properties holds nothing that we know.
  }
}

function followPromise(scope: DeadlineScope, result: PromiseLike<unknown>): Promise<unknown> {
  const answer = new Promise((resolve, reject) => {
    let isLate = false;
    const unwatch = onEnding(scope, (error) => {
      isLate = true;
      reject(error);
    });
    const onValue = (value: unknown): void => {
      unwatch();
      if (!isLate) resolve(follow(scope, value));
      else {
        scope.release();
        giveBack(value);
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

/**
 * `hidesPromise`: leaving the source would not stop its work. So until it gives something, it is
 * watched past the deadline, which goes on binding that work.
 */
export function subscribeWithin(
  scope: DeadlineScope,
  source: Observable<unknown>,
  subscriber: Subscriber<unknown>,
  hidesPromise = false,
): void {
  let failure: unknown;
  const work = new Subscription(() => scope.release(failure));
  const outside = (deliver: () => void): void => {
    if (subscriber.closed) work.unsubscribe();
    else runIn(scope.context.parent, true, deliver, undefined);
  };
  if (scope.check()) hidesPromise = false;
  subscriber.add(() => {
    if (!hidesPromise || !scope.ending) work.unsubscribe();
  });
  subscriber.add(onEnding(scope, (error) => outside(() => subscriber.error(error))));
  if (subscriber.closed) return;
  new Observable((inner) => {
    work.add(inner);
    scope.run(() => source.subscribe(inner));
  }).subscribe({
    next: (value) => {
      hidesPromise = false;
      outside(() => subscriber.next(value));
    },
    error: (error: unknown) => {
      hidesPromise = false;
      failure = error;
      outside(() => subscriber.error(error));
    },
    complete: () => {
      hidesPromise = false;
      outside(() => subscriber.complete());
    },
  });
}

function followIterator(first: DeadlineScope, source: AsyncIterableIterator<unknown>): object {
  const take = handOver(first);
  const waiting = new Set<(error: unknown) => void>();
  let scope: DeadlineScope | undefined;
  let finish: ((error?: unknown) => void) | undefined;

  function begin(): DeadlineScope {
    const begun = take();
    let unwatch: (() => void) | undefined = undefined;
    finish = (error) => {
      finish = undefined;
      unwatch?.();
      begun.release(error);
    };
    begun.check();
    unwatch = onEnding(begun, (error) => {
      for (const reject of waiting) reject(error);
      // A generator returns once the step that it is in is over.
      const release = (): void => finish?.();
      Promise.resolve(source.return?.()).then(release, release);
    });
    return begun;
  }

  const step = (read: () => Promise<Step> | undefined, isLeaving = false): Promise<Step> =>
    new Promise((resolve, reject) => {
      const { ending } = (scope ??= begin());
      if (ending && isLeaving) resolve({ done: true, value: undefined });
      else if (ending) reject(ending.error);
      if (ending) return;
      waiting.add(reject);
      const onStep = (next: Step = { done: true, value: undefined }): void => {
        waiting.delete(reject);
        if (next.done) finish?.();
        resolve(next);
      };
      const onError = (error: unknown): void => {
        waiting.delete(reject);
        finish?.(error);
        reject(error);
      };
      void scope.run(async () => read()).then(onStep, onError);
    });

  return overlay(source, {
    next: (value: unknown) => step(() => source.next(value)),
    return: (value: unknown) => step(() => source.return?.(value), true),
    throw: (error: unknown) => step(() => source.throw?.(error) ?? Promise.reject(error)),
  });
}

function follow(scope: DeadlineScope, result: unknown): unknown {
  try {
    if (isThenable(result)) return followPromise(scope, result);
    if (isAsyncIterator(result)) return followIterator(scope, result);
    if (isRxObservable(result)) {
      const take = handOver(scope);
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
