import { Socket } from 'node:net';
import type { Stream } from 'node:stream';
import { types } from 'node:util';
import { isObservable, type Observable } from 'rxjs';
import { WATCHED_PROMISE } from './watched-promise.js';

export function has(value: unknown, method: PropertyKey): boolean {
  const canHaveMethods = typeof value === 'object' ? value !== null : typeof value === 'function';
  return canHaveMethods && typeof (value as Record<PropertyKey, unknown>)[method] === 'function';
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return has(value, 'then');
}

/** A promise with nothing added, so that a derived one loses nothing. */
export function isPlainPromise(value: unknown): value is Promise<unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Reflect.getPrototypeOf(value);
  if (prototype !== Promise.prototype && prototype !== WATCHED_PROMISE) {
    // Under Jest, Node's own promises come from another realm.
    if (prototype === null || !types.isPromise(value)) return false;
    if (Reflect.getPrototypeOf(Reflect.getPrototypeOf(prototype) ?? prototype) !== null) {
      return false;
    }
  }
  for (const _added in value) return false;
  return !(Symbol.asyncIterator in value);
}

/** A quick first look. It reads no property, which a strict proxy could object to. */
export function mayBeStream(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  return 'subscribe' in value || Symbol.asyncIterator in value;
}

/** Not a Redis client or a mock that merely answers to `subscribe`. */
export function isRxObservable(value: unknown): value is Observable<unknown> {
  return isObservable(value) && 'lift' in value;
}

/** A query builder that is run by a method and cannot be awaited, as TypeORM's and Kysely's are. */
export function isQueryBuilder(value: unknown): value is object {
  return has(value, 'execute') && (has(value, 'getQuery') || has(value, 'compile'));
}

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return has(value, Symbol.asyncIterator);
}

/** A generator or its like. A database cursor has `next` too, but no `return`. */
export function isAsyncIterator(value: unknown): value is AsyncIterableIterator<unknown> {
  return isAsyncIterable(value) && has(value, 'next') && has(value, 'return');
}

/** Node's and the web's streams are iterable too, but must stay the same object. */
export function isByteStream(value: unknown): boolean {
  return has(value, 'pipe') || has(value, 'getReader');
}

/** Of either direction, and of Node or a package. A database client may have `pipe` or `write` too. */
export function isNodeStream(value: unknown): value is Stream {
  if (!has(value, 'listeners') || !(has(value, 'pipe') || has(value, 'write'))) return false;
  const { readable, writable } = value as Record<string, unknown>;
  return typeof readable === 'boolean' || typeof writable === 'boolean';
}

export function isSocket(value: unknown): boolean {
  return value instanceof Socket;
}

/** A socket is a connection that was made, not an answer that is under way. */
export function isReadable(value: unknown): boolean {
  if (value instanceof ReadableStream) return true;
  return has(value, '_read') && has(value, 'push') && has(value, 'once') && !isSocket(value);
}
