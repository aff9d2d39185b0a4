import type { DeadlineSettings } from '../../calls/deadlines/deadline-scope.js';
import { failureOfAnyKind, runWithin } from '../../calls/deadlines/run-within.js';
import { kindOfMethod } from '../../calls/kinds/kind-of.js';
import type { Method, ResultKind } from '../../options/method-options.js';
import { disguise } from '../decorator/disguise.js';
import { deadlineEnvironment } from './with-deadline.js';

function refuseAs(kind: ResultKind | undefined, error: unknown): unknown {
  if (kind === 'sync') throw error;
  return kind === 'promise' ? Promise.reject(error) : failureOfAnyKind(error);
}

type Scope = Pick<DeadlineSettings, 'length' | 'isBackground'>;

const SCOPES = Symbol('scopes');

function scopesOf(method: Method): readonly Scope[] {
  return (Reflect.getMetadata(SCOPES, method) ?? []) as readonly Scope[];
}

function scoped(method: Method, scope: Scope, kind: ResultKind | undefined): Method {
  const refuse = refuseAs.bind(undefined, kind);
  function wrapper(this: unknown, ...args: unknown[]): unknown {
    const settings = { environment: deadlineEnvironment(), ...scope };
    return runWithin(settings, () => Reflect.apply(method, this, args), refuse);
  }
  return disguise(wrapper, method);
}

/** Makes each call of a method run under a deadline, or as a job. */
export function scopeMethod(
  target: object,
  property: string | symbol,
  descriptor: PropertyDescriptor,
  scope: Scope,
): void {
  const method = descriptor.value as Method;
  const type: unknown = Reflect.getOwnMetadata('design:returntype', target, property);
  const wrapper = scoped(method, scope, kindOfMethod(method, type));
  Reflect.defineMetadata(SCOPES, [...scopesOf(method), scope], wrapper);
  descriptor.value = wrapper;
}

/** A `@Deadline()` or `@Background()` written below `@CircuitBreaker()` must still cover its call. */
export function withScopesOf(inner: Method, guarded: Method, kind: ResultKind | undefined): Method {
  return scopesOf(inner).reduce((method, scope) => scoped(method, scope, kind), guarded);
}
