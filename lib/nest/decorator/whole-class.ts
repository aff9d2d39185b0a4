import { kindOfMethod } from '../../calls/kinds/kind-of.js';
import type { ClassRules } from '../../calls/plan.js';
import { CircuitConfigError } from '../../errors/config-error.js';
import { field } from '../../interop/fields.js';
import type { Method } from '../../options/method-options.js';
import { type DecoratedMethod, decoratedMethodsOf, prototypeChain } from './decorated-method.js';
import { HOOKS, shuttingDown, watchHooks } from './lifecycle.js';
import { parametersOf } from './parameters.js';
import { isSkipped } from './skip-circuit-breaker.decorator.js';
import { isWrapper, wrap } from './wrap.js';

/** A gateway's hooks, and `then`, which would make the instance itself a guarded promise. */
const LEFT_ALONE = ['afterInit', 'handleConnection', 'handleDisconnect', 'then'];

interface Member {
  /** The prototype that has it. */
  readonly link: object;
  readonly property: string;
  readonly descriptor: PropertyDescriptor;
}

/** The methods that an instance would find under each name, short of what every object has. */
function methodsOf(prototype: object): Member[] {
  const members = new Map<string, Member>();
  for (const link of prototypeChain(prototype).slice(0, -1)) {
    for (const [property, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(link))) {
      if (!members.has(property)) members.set(property, { link, property, descriptor });
    }
  }
  return [...members.values()].filter(
    ({ property, descriptor }) =>
      typeof descriptor.value === 'function' && property !== 'constructor',
  );
}

function hasMethod(prototype: object, name: string): boolean {
  return methodsOf(prototype).some(({ property }) => property === name);
}

/**
 * The base class that is a library's client with a connection of its own, such as ioredis's. It
 * reconnects and shakes hands through its public methods, so one refusal would cut it off for good.
 */
function connectionBaseOf(prototype: object): object | undefined {
  return prototypeChain(prototype)
    .slice(1)
    .findLast((link) =>
      ['', '$'].some((mark) => hasMethod(link, `${mark}connect`) && hasMethod(link, `${mark}on`)),
    );
}

/** By way of the constructors, since ioredis's prototype has EventEmitter for its `constructor`. */
function nameOfBase(subclass: object, base: object): string {
  const found = prototypeChain(subclass).find((each) => Reflect.get(each, 'prototype') === base);
  return String(Reflect.get(found ?? base.constructor, 'name'));
}

function fallbacksIn(decoratorArguments: readonly unknown[]): unknown[] {
  return decoratorArguments.map((argument) => field(argument, 'fallback'));
}

function guardMember(
  prototype: object,
  { link, property, descriptor }: Member,
  decoratorArguments: readonly unknown[],
  classRules: ClassRules,
  inherited: DecoratedMethod | undefined,
): Method {
  const method = descriptor.value as Method;
  const returnType: unknown = Reflect.getOwnMetadata('design:returntype', link, property);
  const kind = inherited ? inherited.kind : kindOfMethod(method, returnType);
  const decorated: DecoratedMethod = {
    prototype,
    property,
    // A base class's circuit gives way to this one's, but not what was wrapped around it since.
    method: inherited && isWrapper(method) ? inherited.method : method,
    decoratorArguments,
    // The type may be a stream's, which shows when the method has run.
    kind: kind === 'sync' ? undefined : kind,
    parameters: inherited ? inherited.parameters : parametersOf(link, property),
    classRules,
    recent: undefined,
  };
  return wrap(decorated, method);
}

/** Circuits are defined through methods, and the methods' own decorators may refer to this one. */
function holdCircuit(
  prototype: object,
  decoratorArguments: readonly unknown[],
  classRules: ClassRules,
): void {
  const property = Symbol('circuit');
  const value = wrap({
    prototype,
    property,
    method: () => undefined,
    decoratorArguments,
    kind: undefined,
    parameters: parametersOf(prototype, property),
    classRules,
    recent: undefined,
  });
  Object.defineProperty(prototype, property, { value });
}

/** Puts the class's methods, inherited ones too, on one circuit. Its base classes stay as they are. */
export function guardClass(prototype: object, decoratorArguments: readonly unknown[]): void {
  const { name } = prototype.constructor;
  const decorated = decoratedMethodsOf(prototype);
  if (decorated.some((method) => method.classRules && method.prototype === prototype)) {
    throw new CircuitConfigError(`@CircuitBreaker() is on ${name} twice. Keep one.`);
  }
  const leftAlone = new Set([
    ...LEFT_ALONE,
    ...HOOKS.keys(),
    ...fallbacksIn(decoratorArguments),
    ...decorated.flatMap((method) => fallbacksIn(method.decoratorArguments)),
  ]);
  const base = connectionBaseOf(prototype);
  const libraries = prototypeChain(base ?? null);
  const warning =
    base &&
    `@CircuitBreaker on ${name} does not guard what it inherits from ${nameOfBase(prototype.constructor, base)}, which keeps its connection alive through those methods. Call them from methods of your own.`;
  const rules: ClassRules = { isExempt: (self) => shuttingDown.has(self), warning };
  const methods = methodsOf(prototype).filter(({ link }) => !libraries.includes(link));
  if (methods.length === 0) {
    throw new CircuitConfigError(
      warning ??
        `@CircuitBreaker() on ${name}: the class has no method to guard. Arrow functions in properties are not methods.`,
    );
  }
  let hasGuarded = false;
  for (const member of methods) {
    const { link, property, descriptor } = member;
    const earlier = decorated.find((each) => each.prototype === link && each.property === property);
    const hasOwnDecorator = earlier !== undefined && earlier.classRules === undefined;
    // What overrides a method of the connection is called by it too.
    const isOfConnection = base !== undefined && property in base;
    if (hasOwnDecorator || isOfConnection || leftAlone.has(property) || isSkipped(link, property)) {
      continue;
    }
    const value = guardMember(prototype, member, decoratorArguments, rules, earlier);
    Object.defineProperty(prototype, property, { ...descriptor, value });
    hasGuarded = true;
  }
  if (!hasGuarded) holdCircuit(prototype, decoratorArguments, rules);
  watchHooks(prototype);
}
