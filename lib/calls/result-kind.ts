import { types } from 'node:util';
import { isObservable } from 'rxjs';
import type { ResultKind } from '../options/method-options.js';

function has(value: unknown, method: PropertyKey): boolean {
  const canHaveMethods = typeof value === 'object' ? value !== null : typeof value === 'function';
  return canHaveMethods && typeof (value as Record<PropertyKey, unknown>)[method] === 'function';
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return has(value, 'then');
}

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return has(value, Symbol.asyncIterator);
}

export function isStreamKind(
  kind: ResultKind | undefined,
): kind is 'observable' | 'async-iterable' {
  return kind === 'observable' || kind === 'async-iterable';
}

export function kindOfResult(result: unknown): ResultKind {
  if (isThenable(result)) return 'promise';
  if (isObservable(result)) return 'observable';
  // Node's and the web's streams are iterable too, but a wrapper would hide their other methods.
  const isByteStream = has(result, 'pipe') || has(result, 'getReader');
  return isAsyncIterable(result) && !isByteStream ? 'async-iterable' : 'sync';
}

/** What a method's syntax and its `design:returntype` tell of its result, if anything. */
export function kindOfMethod(method: unknown, returnType: unknown): ResultKind | undefined {
  if (types.isAsyncFunction(method)) {
    return types.isGeneratorFunction(method) ? 'async-iterable' : 'promise';
  }
  // Compilers emit Object for unions and interfaces, and Function for a class from `import type`.
  if (typeof returnType !== 'function' || returnType === Object || returnType === Function) {
    return undefined;
  }
  return kindOfResult(returnType.prototype);
}
