import { isObservable } from 'rxjs';
import {
  has,
  isAsyncIterable,
  isAsyncIterator,
  isByteStream,
  isPlainPromise,
  isQueryBuilder,
  isReadable,
  isRxObservable,
  isThenable,
} from '../../interop/shapes.js';
import type { ResultKind } from '../../options/method-options.js';
import { asyncIterable } from './async-iterable.js';
import { type Kind, value } from './kind.js';
import { lazy } from './lazy.js';
import { observableKindOf, startedObservable, unseenObservable } from './observable.js';
import { isLibraryPromise, libraryPromise, promise } from './promise.js';
import { readable } from './readable.js';

export const DECLARED_KINDS: Record<ResultKind, Kind> = {
  sync: value,
  promise,
  lazy,
  observable: unseenObservable,
  'async-iterable': asyncIterable,
};

/** An iterable with methods of its own, such as a database cursor. */
function isCursor(iterable: object): boolean {
  if (isAsyncIterator(iterable)) return false;
  return has(iterable, 'next') || Reflect.getPrototypeOf(iterable) !== Object.prototype;
}

function kindByShape(result: unknown): Kind {
  try {
    if (isPlainPromise(result)) return promise;
    if (isThenable(result)) return isLibraryPromise(result) ? libraryPromise : lazy;
    if (isRxObservable(result)) return observableKindOf(result);
    if (isByteStream(result)) return isReadable(result) ? readable : value;
    if (isAsyncIterable(result)) return isCursor(result) ? lazy : asyncIterable;
    if (isQueryBuilder(result)) return lazy;
  } catch {
    // A proxy that objects to unknown properties, as strict configuration objects do.
  }
  return value;
}

/** `returns: 'sync'` leaves any result alone, and a stream's `returns` makes any result that stream. */
export function kindOf(result: unknown, returns: ResultKind | undefined): Kind {
  if (returns === 'sync') return value;
  if (returns === 'observable' && !isRxObservable(result)) return startedObservable;
  const kind = kindByShape(result);
  if (returns === 'lazy' && kind === value && typeof result === 'object' && result) return lazy;
  return returns === 'async-iterable' && !kind.serves.includes(returns) ? asyncIterable : kind;
}

/** What a method's syntax and its `design:returntype` tell of its result, if anything. */
export function kindOfMethod(method: object, returnType: unknown): ResultKind | undefined {
  // The tag shows through a proxy or an aspect's wrapper.
  const tag: unknown = Reflect.get(method, Symbol.toStringTag);
  if (tag === 'AsyncFunction') return 'promise';
  if (tag === 'AsyncGeneratorFunction') return 'async-iterable';
  // Compilers emit Object for unions and interfaces, and Function for a class from `import type`.
  if (typeof returnType !== 'function' || returnType === Object || returnType === Function) {
    return undefined;
  }
  const prototype: unknown = returnType.prototype;
  if (isThenable(prototype)) return returnType === Promise ? 'promise' : 'lazy';
  if (isQueryBuilder(prototype)) return 'lazy';
  if (isObservable(prototype)) return 'observable';
  if (isByteStream(prototype) || !isAsyncIterable(prototype)) return 'sync';
  return isAsyncIterator(prototype) ? 'async-iterable' : 'lazy';
}
