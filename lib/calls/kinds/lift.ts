import {
  from,
  isObservable,
  lastValueFrom,
  type Observable,
  of,
  type Subscription,
  throwError,
} from 'rxjs';
import type { Answer } from '../fallback.js';
import { isAsyncIterable, isThenable } from './shapes.js';

// A fallback may answer in any kind; these turn its answer into the kind that the caller expects.

export function liftToPromise(result: unknown): Promise<unknown> {
  return isObservable(result) && !isThenable(result)
    ? lastValueFrom(result)
    : Promise.resolve(result);
}

export function liftToObservable(result: unknown): Observable<unknown> {
  if (isObservable(result)) return result;
  return isThenable(result) || isAsyncIterable(result) ? from(result) : of(result);
}

function iterateObservable(source: Observable<unknown>): AsyncIterator<unknown> {
  let subscription: Subscription | undefined;
  return new ReadableStream<unknown>({
    start: (queue) => {
      subscription = source.subscribe({
        next: queue.enqueue.bind(queue),
        error: queue.error.bind(queue),
        complete: queue.close.bind(queue),
      });
    },
    cancel: () => subscription?.unsubscribe(),
  })[Symbol.asyncIterator]();
}

export function liftToIterator(result: unknown): AsyncIterator<unknown> {
  if (isAsyncIterable(result)) return result[Symbol.asyncIterator]();
  return iterateObservable(liftToObservable(result));
}

export function answerAsPromise({ isError, value }: Answer): Promise<unknown> {
  return isError ? Promise.reject(value) : liftToPromise(value);
}

export function answerAsObservable({ isError, value }: Answer): Observable<unknown> {
  return isError ? throwError(() => value) : liftToObservable(value);
}

export function answerAsIterator(answer: Answer): AsyncIterator<unknown> {
  return answer.isError
    ? iterateObservable(answerAsObservable(answer))
    : liftToIterator(answer.value);
}
