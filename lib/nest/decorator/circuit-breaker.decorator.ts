import { kindOfMethod } from '../../calls/kinds/kind-of.js';
import { CircuitConfigError } from '../../errors/config-error.js';
import type { CircuitOptionsInput, Duration, Setting } from '../../options/circuit-options.js';
import type { Method, MethodOptionsInput } from '../../options/method-options.js';
import type { FallbackHolder } from './checked-fallback.js';
import { parametersOf } from './parameters.js';
import { guardClass } from './whole-class.js';
import { wrap } from './wrap.js';

export interface CircuitBreakerOptionsInput<Fallback extends string = string>
  extends CircuitOptionsInput, MethodOptionsInput<Fallback> {
  /**
   * Defines a named circuit in place. Default: `Class.method`, or `Class` for a whole class. If two
   * classes have one name, the second circuit ends in `#2`, so name those that you share.
   */
  name?: string | undefined;
}

/** A method decorator that compiles only on a class with the named fallback method. */
export type CircuitBreakerDecorator<Fallback extends string = never> = <T>(
  target: FallbackHolder<Fallback, NoInfer<T>>,
  property: string | symbol,
  descriptor: TypedPropertyDescriptor<T>,
) => void;

/** The same, for a whole class. */
export type CircuitBreakerClassDecorator<Fallback extends string = never> = (target: {
  prototype: FallbackHolder<Fallback, never>;
}) => void;

/**
 * Guards the method or class with a circuit of its own, or with a named one defined in place.
 *
 * On a class it leaves alone accessors, arrow functions, named fallbacks, lifecycle hooks and what
 * start-up hooks call, and the methods of a base class with `connect` and `on`, such as a database
 * client. A method that is not `async` is guarded once it has given a promise or a stream.
 *
 * An instance made with `new` joins the only running application. With none or several, it has
 * circuits of its own.
 */
export function CircuitBreaker<const Fallback extends string = never>(
  options?: CircuitBreakerOptionsInput<Fallback>,
): CircuitBreakerClassDecorator<NoInfer<Fallback>> & CircuitBreakerDecorator<NoInfer<Fallback>>;
/** Guards the method or class with a circuit defined elsewhere. */
export function CircuitBreaker<const Fallback extends string = never>(
  name: string,
  options?: MethodOptionsInput<Fallback>,
): CircuitBreakerClassDecorator<NoInfer<Fallback>> & CircuitBreakerDecorator<NoInfer<Fallback>>;
/** Guards the method or class with a circuit of its own. */
export function CircuitBreaker(
  policy: CircuitOptionsInput['policy'],
  maxFails?: Setting<number>,
  openInterval?: Duration,
): CircuitBreakerClassDecorator & CircuitBreakerDecorator;
export function CircuitBreaker(...decoratorArguments: unknown[]): unknown {
  return (prototype: object, property?: string | symbol, descriptor?: PropertyDescriptor) => {
    if (typeof prototype === 'function' && property === undefined && descriptor === undefined) {
      guardClass(prototype.prototype as object, decoratorArguments);
      return undefined;
    }
    const method: unknown = descriptor?.value;
    const isMethod = typeof method === 'function' && typeof prototype !== 'function';
    if (!isMethod || descriptor === undefined || property === undefined) {
      const owner = typeof prototype === 'function' ? prototype : prototype.constructor;
      const place = [owner.name, property].filter(Boolean).map(String).join('.');
      throw new CircuitConfigError(
        `@CircuitBreaker() on ${place}: put it on an instance method or a class, not on a property, accessor or static method.`,
      );
    }
    descriptor.value = wrap({
      prototype,
      property,
      method: method as Method,
      decoratorArguments,
      kind: kindOfMethod(method, Reflect.getOwnMetadata('design:returntype', prototype, property)),
      parameters: parametersOf(prototype, property),
      classRules: undefined,
      recent: undefined,
    });
    return descriptor;
  };
}
