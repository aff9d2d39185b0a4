import type { Method } from '../../options/method-options.js';

/** Gives the wrapper the method's name, length, properties and metadata. */
export function disguise(wrapper: Method, method: Method): Method {
  Object.defineProperty(wrapper, 'name', { value: method.name });
  Object.defineProperty(wrapper, 'length', { value: method.length });
  // Decorators applied before this one left their metadata on the function itself.
  for (const key of Reflect.getOwnMetadataKeys(method)) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, method), wrapper);
  }
  return Object.assign(wrapper, method);
}
