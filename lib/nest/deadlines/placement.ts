import { CircuitConfigError } from '../../errors/config-error.js';
import { memberNamesOf, methodNamed } from '../decorator/decorated-method.js';
import { className } from '../decorator/start-up-checks.js';
import { decorator, settingsOn } from './request-options.js';

// Nest's metadata keys. All but the first of each list belong to optional packages.
const RESOLVER = 'graphql:resolver_type';
const HAS_HANDLERS = ['__controller__', 'websockets:is_gateway', RESOLVER];
const IS_OVER_HTTP = ['method', RESOLVER];

function hasAny(keys: readonly string[], target: object): boolean {
  return keys.some((key) => Reflect.hasMetadata(key, target));
}

/** Throws for a `@Deadline()` that would do nothing where it is. */
export function checkDeadlines(prototype: object): void {
  const owner: unknown = decorator.isUsed && prototype.constructor;
  if (typeof owner !== 'function') return;
  if (settingsOn(owner) && !hasAny(HAS_HANDLERS, owner)) {
    throw new CircuitConfigError(
      `@Deadline() on ${className(prototype)}: the class is no controller, gateway or resolver. Put it on each method that should have a deadline.`,
    );
  }
  for (const name of memberNamesOf(prototype)) {
    const method = methodNamed(prototype, name);
    if (typeof method !== 'function' || !settingsOn(method)?.cancelOnDisconnect) continue;
    if (hasAny(IS_OVER_HTTP, method)) continue;
    throw new CircuitConfigError(
      `@Deadline() on ${className(prototype)}.${name}: cancelOnDisconnect needs an HTTP client to watch. Set it on the route that calls this method.`,
    );
  }
}
