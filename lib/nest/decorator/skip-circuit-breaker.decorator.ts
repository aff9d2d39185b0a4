import { CircuitConfigError } from '../../errors/config-error.js';

const SKIPPED = Symbol('SkipCircuitBreaker');

/** Keeps a method out of its class's `@CircuitBreaker()`. */
export function SkipCircuitBreaker(): MethodDecorator {
  return (prototype, property, descriptor: PropertyDescriptor | undefined) => {
    if (typeof descriptor?.value !== 'function' || typeof prototype === 'function') {
      throw new CircuitConfigError(
        '@SkipCircuitBreaker(): put it on an instance method. Nothing else is guarded.',
      );
    }
    Reflect.defineMetadata(SKIPPED, true, prototype, property);
  };
}

export function isSkipped(prototype: object, property: string): boolean {
  return Reflect.hasOwnMetadata(SKIPPED, prototype, property);
}
