import { Catch } from '@nestjs/common';
import { CircuitOpenError, isCircuitError } from '../../errors/call-errors.js';
import { DeadlineExceededError } from '../../errors/deadline-errors.js';
import { prototypeChain } from '../decorator/decorated-method.js';
import { runningApplications } from '../running-applications.js';
import { CircuitExceptionFilter } from './circuit-exception.filter.js';

// Nest's metadata keys. Two belong to optional packages, which must not be imported.
const FILTERS = '__exceptionFilters__';
const CAUGHT_TYPES = '__filterCatchExceptions__';
const CONTROLLER = '__controller__';
const GATEWAY = 'websockets:is_gateway';
const MESSAGE_PATTERN = 'microservices:pattern';

type ErrorType = abstract new (...args: never[]) => unknown;

function filtersOn(target: object): object[] {
  return (Reflect.getMetadata(FILTERS, target) as object[] | undefined) ?? [];
}

/** Whether a filter of the user's, given as a class or an instance, takes the error. */
export function catchesOtherwise(filters: readonly object[], error: unknown): boolean {
  return filters.some((filter) => {
    if (filter instanceof CircuitExceptionFilter) return false;
    const owner = typeof filter === 'function' ? filter : filter.constructor;
    const types = (Reflect.getMetadata(CAUGHT_TYPES, owner) as ErrorType[] | undefined) ?? [];
    return types.length === 0 || types.some((type) => error instanceof type);
  });
}

/** A handler's filter outranks its class's and the global ones, so this one stands back for them. */
function lastResortFor(controller: object): CircuitExceptionFilter {
  const unclaimed = {
    [Symbol.hasInstance]: (error: unknown): boolean =>
      (isCircuitError(error) || error instanceof DeadlineExceededError) &&
      !catchesOtherwise(filtersOn(controller), error) &&
      !runningApplications().some((application) => application.filtersCatch(error)),
  };
  @Catch(unclaimed as unknown as typeof CircuitOpenError)
  class LastResortFilter extends CircuitExceptionFilter {}
  return new LastResortFilter();
}

/** Nest tries filters from the last to the first. */
function addWithLowestRank(target: object, create: () => CircuitExceptionFilter): void {
  const filters = filtersOn(target);
  if (filters.some((filter) => filter instanceof CircuitExceptionFilter)) return;
  Reflect.defineMetadata(FILTERS, [create(), ...filters], target);
}

/**
 * Global filters reach neither gateways nor a hybrid application's microservices, so those get the
 * filter as metadata.
 */
export function coverHandlers(prototype: object): void {
  const owner: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  if (typeof owner !== 'function') return;
  if (Reflect.getMetadata(GATEWAY, owner)) {
    addWithLowestRank(owner, () => new CircuitExceptionFilter());
    return;
  }
  if (!Reflect.getMetadata(CONTROLLER, owner)) return;
  for (const link of prototypeChain(prototype)) {
    for (const { value } of Object.values<{ value?: unknown }>(
      Object.getOwnPropertyDescriptors(link),
    )) {
      if (typeof value !== 'function' || !Reflect.hasOwnMetadata(MESSAGE_PATTERN, value)) continue;
      addWithLowestRank(value, () => lastResortFor(owner));
    }
  }
}
