import { detached } from '../../calls/deadlines/inherit.js';
import { has } from '../../interop/shapes.js';
import type { Method } from '../../options/method-options.js';

const freed = new WeakSet<object>();

/**
 * Nest's `ClientProxy` connects inside the first request that uses it, and runs every later caller's
 * operators in that socket's async context. So that one must have no deadline.
 */
export function connectOutsideDeadlines(client: object): void {
  // `in` first, since a strict proxy objects to unknown properties.
  if (!('routingMap' in client) || !has(client, 'connect') || freed.has(client)) return;
  freed.add(client);
  const connect = Reflect.get(client, 'connect') as Method;
  Reflect.defineProperty(client, 'connect', {
    configurable: true,
    writable: true,
    value(this: unknown, ...args: unknown[]): unknown {
      return detached(() => connect.apply(this, args));
    },
  });
}
