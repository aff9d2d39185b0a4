import { CircuitConfigError } from '../../errors/config-error.js';

const POSITIONS = {
  CircuitSignal: Symbol('CircuitSignal'),
  CircuitAttempt: Symbol('CircuitAttempt'),
};

/** The positions of the parameters that a call fills in. */
export interface MarkedParameters {
  readonly signalIndex: number | undefined;
  readonly attemptIndex: number | undefined;
}

function marking(name: keyof typeof POSITIONS): ParameterDecorator {
  return (target, property, index) => {
    if (property === undefined || Reflect.hasOwnMetadata(POSITIONS[name], target, property)) {
      throw new CircuitConfigError(
        `@${name}() on ${String(property ?? 'a constructor')}: put it on one parameter of a @CircuitBreaker() method.`,
      );
    }
    Reflect.defineMetadata(POSITIONS[name], index, target, property);
  };
}

/**
 * Marks the parameter that receives the call's `AbortSignal`. It aborts on a timeout, with the
 * deadline, and with any signal that the caller passed in the same position.
 */
export function CircuitSignal(): ParameterDecorator {
  return marking('CircuitSignal');
}

/** Marks the parameter that receives the number of the attempt, from 1. */
export function CircuitAttempt(): ParameterDecorator {
  return marking('CircuitAttempt');
}

export function parametersOf(prototype: object, property: string | symbol): MarkedParameters {
  const indexOf = (key: symbol): number | undefined =>
    Reflect.getOwnMetadata(key, prototype, property) as number | undefined;
  return {
    signalIndex: indexOf(POSITIONS.CircuitSignal),
    attemptIndex: indexOf(POSITIONS.CircuitAttempt),
  };
}
