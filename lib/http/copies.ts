import { types } from 'node:util';
import { isAsyncIterable, isByteStream } from '../interop/shapes.js';

function isPlain(value: object): boolean {
  const prototype = Reflect.getPrototypeOf(value);
  // Not compared with `Object.prototype`, of which Jest has several.
  return prototype === null || Reflect.getPrototypeOf(prototype) === null;
}

function copyOfForm(form: FormData): FormData {
  const copy = new (form.constructor as typeof FormData)();
  for (const [name, value] of form) copy.append(name, value);
  return copy;
}

/**
 * A deep copy of a part of a request. What cannot change, or cannot be copied, is given back. So
 * is an instance of an unknown class, which may be a stream, unless `isRecord` says that it is data.
 */
export function copyOf(value: unknown, isRecord = false, parents: unknown[] = []): unknown {
  if (typeof value !== 'object' || value === null || parents.includes(value)) return value;
  if (types.isArrayBuffer(value)) return value.slice(0);
  if (ArrayBuffer.isView(value)) {
    return Buffer.from(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
  }
  if (types.isDate(value)) return new Date(value);
  if (value instanceof URL) return new URL(value);
  if (value instanceof URLSearchParams) return new URLSearchParams(value);
  // By its tag, for `undici`'s own class. The form-data package has the tag too, and is a stream.
  const isForm = Reflect.get(value, Symbol.toStringTag) === 'FormData' && !isByteStream(value);
  if (isForm) return copyOfForm(value as FormData);
  const copyPart = (part: unknown): unknown => copyOf(part, isRecord, [...parents, value]);
  if (Array.isArray(value)) return value.map(copyPart);
  if (!isRecord && (!isPlain(value) || isAsyncIterable(value) || isByteStream(value))) return value;
  const copy: Record<string, unknown> = { ...value };
  for (const name of Object.keys(copy)) copy[name] = copyPart(copy[name]);
  return Object.setPrototypeOf(copy, Reflect.getPrototypeOf(value));
}
