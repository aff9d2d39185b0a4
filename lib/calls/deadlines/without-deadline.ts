import { AsyncResource } from 'node:async_hooks';
import { types } from 'node:util';
import { Observable } from 'rxjs';
import { overlay } from '../../interop/overlay.js';
import { isAsyncIterator, isRxObservable, isThenable } from '../../interop/shapes.js';
import { checkWork } from '../../options/values.js';
import { withMethodsOf } from '../kinds/relay.js';
import { outsideDeadline } from './inherit.js';

/** These results do their work when they are read, which would be under the reader's deadline. */
function readOutside(result: unknown): unknown {
  if (isThenable(result)) return types.isPromise(result) ? result : Promise.resolve(result);
  if (isAsyncIterator(result)) {
    return overlay(result, { next: (value: unknown) => outsideDeadline(() => result.next(value)) });
  }
  if (!isRxObservable(result)) return result;
  const outside = new Observable((subscriber) => {
    const reader = new AsyncResource('CircuitDeadline');
    const observer = {
      next: reader.bind(subscriber.next.bind(subscriber)),
      error: reader.bind(subscriber.error.bind(subscriber)),
      complete: reader.bind(subscriber.complete.bind(subscriber)),
    };
    return outsideDeadline(() => result.subscribe(observer));
  });
  return withMethodsOf(result, outside);
}

/** Runs `work` free of any deadline and cancellation: a clean-up, or work that outlives its request. */
export function withoutDeadline<T>(work: () => PromiseLike<T>): Promise<T>;
export function withoutDeadline<T>(work: () => T): T;
export function withoutDeadline(work: () => unknown): unknown {
  checkWork(work, 'withoutDeadline');
  return outsideDeadline(() => readOutside(work()));
}
