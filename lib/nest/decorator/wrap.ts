import type { Method } from '../../options/method-options.js';
import { withScopesOf } from '../deadlines/scope-method.js';
import { BINDING, type Bound, findGuard, requestApplication } from './binding.js';
import { type DecoratedMethod, registerMethod } from './decorated-method.js';
import { disguise } from './disguise.js';
import { startingUp } from './lifecycle.js';

const wrappers = new WeakSet<Method>();

export function isWrapper(method: Method): boolean {
  return wrappers.has(method);
}

/** The function to put in the place of `replaced`. */
export function wrap(decorated: DecoratedMethod, replaced = decorated.method): Method {
  registerMethod(decorated);
  requestApplication(decorated.prototype);
  const isOfClass = decorated.classRules !== undefined;
  function wrapper(this: unknown, ...args: unknown[]): unknown {
    if (isOfClass && startingUp.has(this)) return decorated.method.call(this, ...args);
    const { recent } = decorated;
    const binding = (this as Bound | undefined)?.[BINDING];
    const guard =
      recent !== undefined && recent.binding === binding
        ? recent.guard
        : findGuard(this, decorated);
    return guard.invoke(this, ...args);
  }
  const outermost = withScopesOf(replaced, disguise(wrapper, replaced), decorated.kind);
  wrappers.add(outermost);
  return outermost;
}
