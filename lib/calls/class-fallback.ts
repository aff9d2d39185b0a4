import { types } from 'node:util';
import { Observable } from 'rxjs';
import type { Breaker } from '../circuit/breaker.js';
import { SparingStorage } from '../circuit/sparing-storage.js';
import { overlay } from './kinds/overlay.js';
import { isAsyncIterator, isPlainPromise, isRxObservable } from './kinds/shapes.js';

// A class's fallback may call the class's guarded methods. If it answered those too, it would call
// itself for as long as the circuit is open, so its work is marked in async context.

const context = new SparingStorage<FallbackWork>();

class FallbackWork {
  readonly around = context.current;
  /** Work that the fallback leaves behind is no longer part of it. */
  isRunning = true;

  constructor(readonly breaker: Breaker) {
    context.hold();
  }

  readonly end = (): void => {
    this.isRunning = false;
    context.release();
  };
}

export function isInsideClassFallback(breaker: Breaker): boolean {
  for (let work = context.current; work; work = work.around) {
    if (work.isRunning && work.breaker === breaker) return true;
  }
  return false;
}

function runMarked(breaker: Breaker, step: () => unknown): unknown {
  const work = new FallbackWork(breaker);
  let result: unknown;
  try {
    result = context.run(work, step, undefined);
  } finally {
    if (!isPlainPromise(result)) work.end();
  }
  return isPlainPromise(result) ? result.finally(work.end) : result;
}

function markedStream(breaker: Breaker, stream: Observable<unknown>): Observable<unknown> {
  return new Observable((subscriber) => {
    const work = new FallbackWork(breaker);
    const outside = (deliver: (value: unknown) => void) => (value?: unknown) => {
      context.run(work.around, deliver, value);
    };
    subscriber.add(work.end);
    return context.run(work, (observer) => stream.subscribe(observer), {
      next: outside(subscriber.next.bind(subscriber)),
      error: outside(subscriber.error.bind(subscriber)),
      complete: outside(subscriber.complete.bind(subscriber)),
    });
  });
}

export function runClassFallback(breaker: Breaker, fallback: () => unknown): unknown {
  const answer = runMarked(breaker, fallback);
  if (isRxObservable(answer)) return markedStream(breaker, answer);
  if (!types.isGeneratorObject(answer) || !isAsyncIterator(answer)) return answer;
  return overlay(answer, {
    next: (value: unknown) => runMarked(breaker, () => answer.next(value)),
  });
}
