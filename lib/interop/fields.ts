import { types } from 'node:util';

/** A property of a value that may be anything: users can throw `null`. */
export function field(value: unknown, name: string): unknown {
  return typeof value === 'object' && value !== null
    ? (value as Record<string, unknown>)[name]
    : undefined;
}

export function fieldAt(value: unknown, ...path: string[]): unknown {
  return path.reduce(field, value);
}

/** For the libraries whose errors are all named `Error`. */
export function classOf(value: unknown): string | undefined {
  const type = field(value, 'constructor');
  return typeof type === 'function' ? type.name : undefined;
}

/** Up to `most` of what an object or a collection holds. It runs no getter, and never throws. */
export function fieldsOf(holder: unknown, most = Infinity): unknown[] {
  const values: unknown[] = [];
  if (typeof holder !== 'object' || holder === null || ArrayBuffer.isView(holder)) return values;
  try {
    if (Array.isArray(holder) || types.isMap(holder) || types.isSet(holder)) {
      for (const value of holder.values()) if (values.push(value) >= most) break;
      return values;
    }
    for (const name of Object.keys(holder)) {
      if (values.push(Reflect.getOwnPropertyDescriptor(holder, name)?.value) >= most) break;
    }
  } catch {
    // A proxy that objects to being listed.
  }
  return values;
}

const DEEPEST = 5;

/** The first value that `read` finds in the error, or in one that it wraps under `cause`. Never throws. */
export function findInCauses<T>(
  error: unknown,
  read: (cause: unknown) => T | false | undefined,
): T | undefined {
  try {
    for (let depth = 0, link = error; depth < DEEPEST && link; depth++) {
      const found = read(link);
      if (found !== undefined && found !== false) return found;
      link = field(link, 'cause');
    }
  } catch {
    // An unreadable error wraps nothing that we know.
  }
  return undefined;
}

/** Whether the error, or one that it wraps under `cause`, passes the test. Never throws. */
export function isCausedBy(error: unknown, test: (cause: unknown) => boolean): boolean {
  return findInCauses(error, test) ?? false;
}
