import { CircuitConfigError } from '../../errors/config-error.js';

const SIGNAL_INDEX = Symbol('CircuitSignal');

/**
 * Marks the parameter that receives the call's `AbortSignal`. It aborts on `timeout`, and with any
 * signal that the caller passed in the same position.
 */
export function CircuitSignal(): ParameterDecorator {
  return (target, property, index) => {
    if (property === undefined || signalIndexOf(target, property) !== undefined) {
      throw new CircuitConfigError(
        `@CircuitSignal() on ${String(property ?? 'a constructor')}: put it on one parameter of a @CircuitBreaker() method.`,
      );
    }
    Reflect.defineMetadata(SIGNAL_INDEX, index, target, property);
  };
}

export function signalIndexOf(prototype: object, property: string | symbol): number | undefined {
  return Reflect.getOwnMetadata(SIGNAL_INDEX, prototype, property) as number | undefined;
}
