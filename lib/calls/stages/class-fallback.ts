import { types } from 'node:util';
import { Observable } from 'rxjs';
import { overlay } from '../../interop/overlay.js';
import { isAsyncIterator, isPlainPromise, isRxObservable } from '../../interop/shapes.js';
import { Context } from '../context.js';

// A class's fallback may call the class's guarded methods. If it answered those too, it would call
// itself for as long as the circuit is open, so its work has a context of its own.

function openContext(circuit: object): Context {
  const context = new Context().open(Context.current()).trace();
  context.fallbackOf = circuit;
  return context;
}

export function isInsideClassFallback(circuit: object): boolean {
  return Context.current()?.find(({ fallbackOf }) => fallbackOf === circuit) !== undefined;
}

/** Work that the fallback leaves behind is no longer part of it. */
function runMarked(circuit: object, step: () => unknown): unknown {
  const context = openContext(circuit);
  let result: unknown;
  try {
    result = context.inside(step, undefined);
  } finally {
    if (!isPlainPromise(result)) context.close();
  }
  return isPlainPromise(result) ? result.finally(context.close.bind(context)) : result;
}

function markedStream(circuit: object, stream: Observable<unknown>): Observable<unknown> {
  return new Observable((subscriber) => {
    const context = openContext(circuit);
    const outside = (deliver: (value: unknown) => void) => (value?: unknown) => {
      context.outside(deliver, value);
    };
    subscriber.add(context.close.bind(context));
    return context.inside((observer) => stream.subscribe(observer), {
      next: outside(subscriber.next.bind(subscriber)),
      error: outside(subscriber.error.bind(subscriber)),
      complete: outside(subscriber.complete.bind(subscriber)),
    });
  });
}

export function runClassFallback(circuit: object, fallback: () => unknown): unknown {
  const answer = runMarked(circuit, fallback);
  if (isRxObservable(answer)) return markedStream(circuit, answer);
  if (!types.isGeneratorObject(answer) || !isAsyncIterator(answer)) return answer;
  return overlay(answer, {
    next: (value: unknown) => runMarked(circuit, () => answer.next(value)),
  });
}
