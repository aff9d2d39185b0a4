import type { Method } from '../../options/method-options.js';
import { BINDING, type Bound, findGuard, requestApplication } from './binding.js';
import { type DecoratedMethod, registerMethod } from './decorated-method.js';
import { disguise } from './disguise.js';
import { startingUp } from './lifecycle.js';

/** The function to put in the method's place. */
export function wrap(decorated: DecoratedMethod): Method {
  registerMethod(decorated);
  requestApplication(decorated.prototype);
  const isOfClass = decorated.classRules !== undefined;
  return disguise(function (this: unknown, ...args: unknown[]): unknown {
    if (isOfClass && startingUp.has(this)) return decorated.method.call(this, ...args);
    const { recent } = decorated;
    const binding = (this as Bound | undefined)?.[BINDING];
    const guard =
      recent !== undefined && recent.binding === binding
        ? recent.guard
        : findGuard(this, decorated);
    return guard.invoke(this, ...args);
  }, decorated.method);
}
