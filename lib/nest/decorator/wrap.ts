import type { Method } from '../../options/method-options.js';
import { BINDING, type Bound, findGuard, requestApplication } from './binding.js';
import { type DecoratedMethod, registerMethod } from './decorated-method.js';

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

/** The function to put in the method's place. */
export function wrap(decorated: DecoratedMethod): Method {
  registerMethod(decorated);
  requestApplication(decorated.prototype);
  return disguise(function (this: unknown, ...args: unknown[]): unknown {
    const { recent } = decorated;
    const binding = (this as Bound | undefined)?.[BINDING];
    const guard =
      recent !== undefined && recent.binding === binding
        ? recent.guard
        : findGuard(this, decorated);
    return guard.invoke(this, ...args);
  }, decorated.method);
}
