import { types } from 'node:util';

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
