import { kindOfMethod } from '../../calls/kinds/declared-kind.js';
import { CircuitConfigError } from '../../errors/config-error.js';
import type { CircuitOptions, Duration, Setting } from '../../options/circuit-options.js';
import type { Method, MethodOptions } from '../../options/method-options.js';
import { BINDING, type Bound, findGuard, requestApplication } from './binding.js';
import { signalIndexOf } from './circuit-signal.decorator.js';
import { type DecoratedMethod, registerMethod } from './decorated-method.js';

export interface CircuitBreakerOptions<Fallback extends string = string>
  extends CircuitOptions, MethodOptions<Fallback> {
  /** Defines a named circuit in place. Default: `Class.method`. */
  name?: string | undefined;
}

/** A method decorator that compiles only on a class with the named fallback method. */
export type CircuitBreakerDecorator<Fallback extends string = never> = <T>(
  target: string extends Fallback
    ? object
    : object & Record<Fallback, (...args: never[]) => unknown>,
  property: string | symbol,
  descriptor: TypedPropertyDescriptor<T>,
) => void;

function wrap(decorated: DecoratedMethod): Method {
  const { method } = decorated;
  const wrapper = function (this: unknown, ...args: unknown[]): unknown {
    const { recent } = decorated;
    const binding = (this as Bound | undefined)?.[BINDING];
    const guard =
      recent !== undefined && recent.binding === binding
        ? recent.guard
        : findGuard(this, decorated);
    return guard.invoke(this, ...args);
  };
  Object.defineProperty(wrapper, 'name', { value: method.name });
  Object.defineProperty(wrapper, 'length', { value: method.length });
  // Decorators applied before this one left their metadata on the function itself.
  for (const key of Reflect.getOwnMetadataKeys(method)) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, method), wrapper);
  }
  return Object.assign(wrapper, method);
}

/** Guards the method with a circuit of its own, or with a named one defined in place. */
export function CircuitBreaker<const Fallback extends string = never>(
  options?: CircuitBreakerOptions<Fallback>,
): CircuitBreakerDecorator<NoInfer<Fallback>>;
/** Guards the method with a circuit defined elsewhere. */
export function CircuitBreaker<const Fallback extends string = never>(
  name: string,
  options?: MethodOptions<Fallback>,
): CircuitBreakerDecorator<NoInfer<Fallback>>;
/** Guards the method with a circuit of its own. */
export function CircuitBreaker(
  policy: CircuitOptions['policy'],
  maxFails?: Setting<number>,
  openInterval?: Duration,
): CircuitBreakerDecorator;
export function CircuitBreaker(...decoratorArguments: unknown[]): MethodDecorator {
  return (prototype, property, descriptor: PropertyDescriptor | undefined) => {
    const method: unknown = descriptor?.value;
    if (
      descriptor === undefined ||
      typeof method !== 'function' ||
      typeof prototype === 'function'
    ) {
      const owner = typeof prototype === 'function' ? prototype : prototype.constructor;
      const place = [owner.name, property].filter(Boolean).map(String).join('.');
      throw new CircuitConfigError(
        `@CircuitBreaker() on ${place}: put it on an instance method, not on a class, property, accessor or static method.`,
      );
    }
    const decorated: DecoratedMethod = {
      prototype,
      property,
      method: method as Method,
      decoratorArguments,
      kind: kindOfMethod(method, Reflect.getOwnMetadata('design:returntype', prototype, property)),
      signalIndex: signalIndexOf(prototype, property),
      recent: undefined,
    };
    registerMethod(decorated);
    requestApplication(prototype);
    descriptor.value = wrap(decorated);
    return descriptor;
  };
}
