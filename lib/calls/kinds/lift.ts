import {
  EMPTY,
  from,
  isObservable,
  lastValueFrom,
  mergeMap,
  Observable,
  of,
  type Subscription,
  throwError,
} from 'rxjs';
import {
  isAsyncIterable,
  isPlainPromise,
  isRxObservable,
  isThenable,
} from '../../interop/shapes.js';
import { type Answer, type Reply, Wait } from '../wait.js';

// A fallback may answer in any kind; these turn its answer into the kind that the caller expects.

function liftToPromise(result: unknown): Promise<unknown> {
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

export function answerAsPromise(reply: Reply): Promise<unknown> {
  if (!(reply instanceof Wait)) {
    return reply.isError ? Promise.reject(reply.value) : liftToPromise(reply.value);
  }
  return new Promise((resolve) => {
    reply.read((answer) => {
      resolve(answerAsPromise(answer));
    });
  });
}

// What comes later is in the method's own kind, which may be a promise of the stream being read.

export function answerAsObservable(reply: Reply): Observable<unknown> {
  if (!(reply instanceof Wait)) {
    return reply.isError ? throwError(() => reply.value) : liftToObservable(reply.value);
  }
  return new Observable((subscriber) =>
    reply.read((answer) => {
      const stream = answerAsObservable(answer);
      const isPromised = isPlainPromise(answer.value);
      (isPromised ? stream.pipe(mergeMap(streamOf)) : stream).subscribe(subscriber);
    }),
  );
}

function streamOf(resolved: unknown): Observable<unknown> {
  return isRxObservable(resolved) ? resolved : of(resolved);
}

async function iteratorOfLate(answer: Answer): Promise<AsyncIterator<unknown>> {
  if (answer.isError || !isPlainPromise(answer.value)) return answerAsIterator(answer);
  return liftToIterator(await answer.value);
}

function iterateAfter(wait: Wait): AsyncIterator<unknown> {
  let leave: () => void;
  const source = new Promise<AsyncIterator<unknown>>((resolve) => {
    const stopReading = wait.read((answer) => {
      resolve(iteratorOfLate(answer));
    });
    leave = (): void => {
      stopReading();
      resolve(liftToIterator(EMPTY));
    };
  });
  return {
    next: async (value?: unknown) => (await source).next(value),
    async return(value?: unknown) {
      leave();
      return (await (await source).return?.(value)) ?? { done: true, value };
    },
    async throw(error: unknown) {
      leave();
      const iterator = await source;
      if (!iterator.throw) throw error;
      return iterator.throw(error);
    },
  };
}

export function answerAsIterator(reply: Reply): AsyncIterator<unknown> {
  if (reply instanceof Wait) return iterateAfter(reply);
  return reply.isError ? iterateObservable(answerAsObservable(reply)) : liftToIterator(reply.value);
}
