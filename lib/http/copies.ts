import { types } from 'node:util';
import { has } from '../calls/kinds/shapes.js';

export function copyOfHeaders(headers: unknown): unknown {
  if (headers instanceof Headers) return new Headers(headers);
  if (!has(headers, Symbol.iterator)) return typeof headers === 'object' ? { ...headers } : headers;
  return Array.from(headers as Iterable<unknown>, copyOfData);
}

/** For a body or a query. What cannot change, or cannot be copied, is given back. */
export function copyOfData(data: unknown): unknown {
  if (types.isArrayBuffer(data)) return data.slice(0);
  if (ArrayBuffer.isView(data)) {
    return Buffer.from(new Uint8Array(data.buffer, data.byteOffset, data.byteLength));
  }
  if (Array.isArray(data)) return [...(data as unknown[])];
  if (data instanceof URLSearchParams) return new URLSearchParams(data);
  if (!(data instanceof FormData)) return data;
  const form = new FormData();
  for (const [name, value] of data) form.append(name, value);
  return form;
}
