import { CircuitConfigError } from '../../errors/config-error.js';
import { scopeMethod } from '../deadlines/scope-method.js';

/** Runs a method as `inBackground()` does. */
export function Background(): MethodDecorator;
export function Background(...given: unknown[]): MethodDecorator {
  if (given.length > 0) {
    throw new CircuitConfigError('Write @Background() with its parentheses, and nothing in them.');
  }
  return (target: object, property?: string | symbol, descriptor?: PropertyDescriptor): void => {
    if (property !== undefined && typeof descriptor?.value === 'function') {
      scopeMethod(target, property, descriptor, { isBackground: true });
      return;
    }
    const owner = typeof target === 'function' ? target : target.constructor;
    const place = [owner.name, property].filter(Boolean).map(String).join('.');
    throw new CircuitConfigError(
      `@Background() on ${place}: put it on a method, not on a class, a property or an accessor.`,
    );
  };
}
