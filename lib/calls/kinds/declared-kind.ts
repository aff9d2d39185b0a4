import { isObservable } from 'rxjs';
import type { ResultKind } from '../../options/method-options.js';
import {
  isAsyncIterable,
  isAsyncIterator,
  isByteStream,
  isQueryBuilder,
  isThenable,
} from './shapes.js';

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
