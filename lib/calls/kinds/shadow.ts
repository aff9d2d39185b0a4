import type { Readable } from 'node:stream';

export type Method = 'push' | 'read' | '_read' | 'destroy' | 'emit' | typeof Symbol.asyncIterator;

/** Shadows a method without showing among the stream's keys. Returns what undoes that. */
export function shadow<Name extends Method>(
  stream: Readable,
  name: Name,
  value: Readable[Name],
): () => void {
  const own = Reflect.getOwnPropertyDescriptor(stream, name);
  Reflect.defineProperty(stream, name, { value, configurable: true, writable: true });
  return () => {
    if (stream[name] !== value) return;
    if (own) Reflect.defineProperty(stream, name, own);
    else Reflect.deleteProperty(stream, name);
  };
}
