import { isAsyncIterator, isReadable, isRxObservable, mayBeStream } from '../../interop/shapes.js';
import type { Call } from '../call.js';
import { claim } from '../discard.js';
import { asyncIterable } from './async-iterable.js';
import { type Kind, value } from './kind.js';
import { answerAsPromise } from './lift.js';
import { observableKindOf } from './observable.js';
import { readable } from './readable.js';

function kindOfResolved(resolved: unknown): Kind {
  if (!mayBeStream(resolved)) return value;
  try {
    if (isRxObservable(resolved)) return observableKindOf(resolved);
    if (isReadable(resolved)) return readable;
    // Other iterables, such as a page of results, are an answer already and may never be iterated.
    return isAsyncIterator(resolved) ? asyncIterable : value;
  } catch {
    return value;
  }
}

/** A promise that gives a stream has not ended its call: the stream's outcome is the call's. */
export function followResolved(call: Call, resolved: unknown): unknown {
  const kind = kindOfResolved(resolved);
  claim(resolved);
  if (kind !== value) {
    call.timeLimit?.unwatch();
    if (call.plan.retry) call.keepAsyncContext();
  }
  const answer = kind.follow(call, resolved);
  const wait = kind.isSync && call.replacement();
  return wait ? answerAsPromise(wait) : answer;
}
