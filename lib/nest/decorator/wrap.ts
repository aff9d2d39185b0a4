import type { Method } from '../../options/method-options.js';
import { limitMethod } from '../deadlines/limit-method.js';
import { settingsOn } from '../deadlines/request-options.js';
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
  const guarded = disguise(wrapper, replaced);
  // A `@Deadline()` written below this decorator must still cover the call's queue, retries and signal.
  const length = settingsOn(replaced)?.deadline;
  const outermost = length ? limitMethod(guarded, length, decorated.kind) : guarded;
  wrappers.add(outermost);
  return outermost;
}
