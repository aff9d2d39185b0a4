import { isThenable } from '../../calls/kinds/shapes.js';
import type { ClassRules } from '../../calls/plan.js';
import type { Method } from '../../options/method-options.js';
import { disguise } from './wrap.js';

export const SHUTDOWN_HOOKS = [
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
];

/** How many of its shutdown hooks each instance is running. */
const closing = new WeakMap<object, number>();

/** A deploy during an outage must be able to run `this.close()`: a refusal would abort the shutdown. */
export const CLASS_RULES: ClassRules = {
  isExempt: (self) => Boolean(closing.get(self as object)),
};

export function noteShutdown(hook: Method): Method {
  return disguise(function (this: unknown, ...args: unknown[]): unknown {
    const self = Object(this) as object;
    const count = (change: number): unknown => closing.set(self, (closing.get(self) ?? 0) + change);
    let result: unknown;
    count(1);
    try {
      result = hook.apply(this, args);
    } finally {
      if (!isThenable(result)) count(-1);
    }
    return isThenable(result) ? Promise.resolve(result).finally(() => count(-1)) : result;
  }, hook);
}
