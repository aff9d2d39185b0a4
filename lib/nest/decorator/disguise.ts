import type { Method } from '../../options/method-options.js';

/** What JavaScript itself puts on a function, or that the wrapper gets as a value. */
const BUILT_IN: readonly PropertyKey[] = ['name', 'length', 'prototype', 'arguments', 'caller'];

/** Whatever could be read from the method can be read from the wrapper. */
export function disguise(wrapper: Method, method: Method): Method {
  Object.defineProperties(wrapper, {
    name: { value: method.name },
    length: { value: method.length },
    toString: { value: () => method.toString(), writable: true, configurable: true },
  });
  // For what the method inherits: an aspect's wrapper has its guards and its route that way, and
  // tracers tell an async function by its `constructor`.
  Object.setPrototypeOf(wrapper, method);
  // What it has itself must be the wrapper's own too, for those who copy or list it.
  for (const key of Reflect.getOwnMetadataKeys(method)) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, method), wrapper);
  }
  for (const key of Reflect.ownKeys(method)) {
    if (BUILT_IN.includes(key)) continue;
    Object.defineProperty(wrapper, key, {
      // Passed through, since a memoiser or a counter changes its own as it runs.
      get: (): unknown => Reflect.get(method, key),
      set: (value: unknown) => Reflect.set(method, key, value),
      enumerable: Reflect.getOwnPropertyDescriptor(method, key)?.enumerable ?? false,
      configurable: true,
    });
  }
  return wrapper;
}
