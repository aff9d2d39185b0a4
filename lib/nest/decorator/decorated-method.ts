import type { Guard } from '../../calls/guard.js';
import type { ClassRules } from '../../calls/plan.js';
import type { Method, ResultKind } from '../../options/method-options.js';
import type { MarkedParameters } from './parameters.js';

/** One use of `@CircuitBreaker`, as written. It is parsed when an application starts. */
export interface DecoratedMethod {
  readonly prototype: object;
  readonly property: string | symbol;
  readonly method: Method;
  readonly decoratorArguments: readonly unknown[];
  /** The kind of result that the method's type tells. */
  readonly kind: ResultKind | undefined;
  readonly parameters: MarkedParameters;
  /** Set where the decorator is on the class, and not on the method. */
  readonly classRules: ClassRules | undefined;
  /** The last caller's binding and its guard, which spares the hot path a look-up. */
  recent: { readonly binding: object; readonly guard: Guard } | undefined;
}

const methodsByPrototype = new WeakMap<object, DecoratedMethod[]>();

export function registerMethod(method: DecoratedMethod): void {
  const siblings = methodsByPrototype.get(method.prototype);
  if (siblings) siblings.push(method);
  else methodsByPrototype.set(method.prototype, [method]);
}

export function prototypeChain(prototype: object | null): object[] {
  return prototype === null
    ? []
    : [prototype, ...prototypeChain(Reflect.getPrototypeOf(prototype))];
}

/** Runs no accessor. */
export function methodNamed(prototype: object, name: string): unknown {
  const link = prototypeChain(prototype).find((each) => Object.hasOwn(each, name));
  return link && Reflect.getOwnPropertyDescriptor(link, name)?.value;
}

/** What a class and its base classes define, short of what every object has. */
export function memberNamesOf(prototype: object): string[] {
  return prototypeChain(prototype)
    .slice(0, -1)
    .flatMap((link) => Object.getOwnPropertyNames(link))
    .filter((name) => name !== 'constructor');
}

/** The decorated methods of a class, its own before the inherited ones. */
export function decoratedMethodsOf(prototype: object): DecoratedMethod[] {
  return prototypeChain(prototype).flatMap((link) => methodsByPrototype.get(link) ?? []);
}
