import { isThenable } from '../../interop/shapes.js';
import type { Method } from '../../options/method-options.js';
import { methodNamed } from './decorated-method.js';
import { disguise } from './disguise.js';

/** The instances that are running one kind of hook. */
class RunningHooks {
  /** Of all instances, so that calls need no look-up while there is none. */
  private total = 0;
  private readonly running = new WeakMap<object, number>();

  has(instance: unknown): boolean {
    return this.total > 0 && Boolean(this.running.get(instance as object));
  }

  watch(hook: Method): Method {
    const count = this.count.bind(this);
    return disguise(function (this: unknown, ...args: unknown[]): unknown {
      const self = Object(this) as object;
      let result: unknown;
      count(self, 1);
      try {
        result = hook.apply(this, args);
      } finally {
        if (!isThenable(result)) count(self, -1);
      }
      if (!isThenable(result)) return result;
      return Promise.resolve(result).finally(() => {
        count(self, -1);
      });
    }, hook);
  }

  private count(instance: object, change: number): void {
    this.total += change;
    this.running.set(instance, (this.running.get(instance) ?? 0) + change);
  }
}

/** Its calls are not guarded: a slow `this.connect()` or an endless `this.poll()` must not time out. */
export const startingUp = new RunningHooks();
/** Its calls are not refused: a deploy during an outage must be able to run `this.close()`. */
export const shuttingDown = new RunningHooks();

const watchers = new WeakSet<object>();

export const HOOKS = new Map([
  ['onModuleInit', startingUp],
  ['onApplicationBootstrap', startingUp],
  ['onModuleDestroy', shuttingDown],
  ['beforeApplicationShutdown', shuttingDown],
  ['onApplicationShutdown', shuttingDown],
]);

/** Has the class's lifecycle hooks tell when they are running. Its base classes stay as they are. */
export function watchHooks(prototype: object): void {
  for (const [name, hooks] of HOOKS) {
    const hook = methodNamed(prototype, name);
    if (typeof hook !== 'function' || watchers.has(hook)) continue;
    const value = hooks.watch(hook as Method);
    watchers.add(value);
    Reflect.defineProperty(prototype, name, { value, writable: true, configurable: true });
  }
}
