import { kindOfMethod } from '../../calls/kinds/declared-kind.js';
import { field } from '../../circuit/failures/shapes.js';
import { CircuitConfigError } from '../../errors/config-error.js';
import type { Method } from '../../options/method-options.js';
import { signalIndexOf } from './circuit-signal.decorator.js';
import { type DecoratedMethod, decoratedMethodsOf, prototypeChain } from './decorated-method.js';
import { CLASS_RULES, noteShutdown, SHUTDOWN_HOOKS } from './shutdown.js';
import { isSkipped } from './skip-circuit-breaker.decorator.js';
import { wrap } from './wrap.js';

/** Nest's and its gateways'. A `then` would make the instance itself a guarded promise. */
const LEFT_ALONE = [
  ...['constructor', 'then', 'onModuleInit', 'onApplicationBootstrap'],
  ...['afterInit', 'handleConnection', 'handleDisconnect'],
];

interface Member {
  /** The prototype that has it. */
  readonly link: object;
  readonly property: string;
  readonly descriptor: PropertyDescriptor;
}

/** What an instance would find under each name, short of what every object has. */
function membersOf(prototype: object): Member[] {
  const members = new Map<string, Member>();
  for (const link of prototypeChain(prototype).slice(0, -1)) {
    for (const [property, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(link))) {
      if (!members.has(property)) members.set(property, { link, property, descriptor });
    }
  }
  return [...members.values()];
}

function fallbacksIn(decoratorArguments: readonly unknown[]): unknown[] {
  return decoratorArguments.map((argument) => field(argument, 'fallback'));
}

function guardMember(
  prototype: object,
  { link, property, descriptor }: Member,
  decoratorArguments: readonly unknown[],
  inherited: DecoratedMethod | undefined,
): Method {
  const method = descriptor.value as Method;
  const returnType: unknown = Reflect.getOwnMetadata('design:returntype', link, property);
  const kind = inherited ? inherited.kind : kindOfMethod(method, returnType);
  return wrap({
    prototype,
    property,
    // A base class's circuit gives way to this one's.
    method: inherited?.method ?? method,
    decoratorArguments,
    // The type may be a stream's, which shows when the method has run.
    kind: kind === 'sync' ? undefined : kind,
    signalIndex: inherited ? inherited.signalIndex : signalIndexOf(link, property),
    classRules: CLASS_RULES,
    recent: undefined,
  });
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
    ...fallbacksIn(decoratorArguments),
    ...decorated.flatMap((method) => fallbacksIn(method.decoratorArguments)),
  ]);
  const methods = membersOf(prototype).filter(
    ({ property, descriptor }) =>
      typeof descriptor.value === 'function' && property !== 'constructor',
  );
  if (methods.length === 0) {
    throw new CircuitConfigError(
      `@CircuitBreaker() on ${name}: the class has no method to guard. Arrow functions in properties are not methods.`,
    );
  }
  for (const member of methods) {
    const { link, property, descriptor } = member;
    const earlier = decorated.find((each) => each.prototype === link && each.property === property);
    const hasOwnDecorator = earlier !== undefined && earlier.classRules === undefined;
    if (hasOwnDecorator || leftAlone.has(property) || isSkipped(link, property)) continue;
    const value = SHUTDOWN_HOOKS.includes(property)
      ? noteShutdown(descriptor.value as Method)
      : guardMember(prototype, member, decoratorArguments, earlier);
    Object.defineProperty(prototype, property, { ...descriptor, value });
  }
}
