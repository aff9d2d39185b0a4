import { Inject, Optional } from '@nestjs/common';
import type { Guard } from '../../calls/guard.js';
import type { Breaker } from '../../circuit/breaker.js';
import { Log } from '../../circuit/log.js';
import { Catalog } from '../catalog.js';
import { isApplication, runningApplications } from '../running-applications.js';
import { ClassBinding, type Home } from './class-binding.js';
import type { DecoratedMethod } from './decorated-method.js';
import { className } from './start-up-checks.js';

/** The injection token of the application, and the property through which instances receive it. */
export const APPLICATION = Symbol.for('nestjs-circuit-breaker.application');
export const BINDING = Symbol.for('nestjs-circuit-breaker.binding');

export interface Bound {
  readonly [BINDING]?: ClassBinding;
}

/** For frozen instances, which take no new property. */
const sealedBindings = new WeakMap<object, ClassBinding>();
/** Instances whose application is known, not guessed. */
const claimed = new WeakSet<object>();
const standIns = new WeakMap<object, object>();
const warned = new WeakSet<object>();

function attach(instance: object, binding: ClassBinding): ClassBinding {
  // Not enumerable, so that it shows in no log, copy or comparison.
  const attached = Reflect.defineProperty(instance, BINDING, {
    value: binding,
    configurable: true,
    writable: true,
  });
  if (!attached) sealedBindings.set(instance, binding);
  return binding;
}

/** Binds an instance that belongs to the binding's application. */
export function claim(instance: object, binding: ClassBinding): void {
  binding.checkFallbacks(instance);
  claimed.add(instance);
  attach(instance, binding);
}

/** Has Nest hand every instance that it constructs the application that it belongs to. */
export function requestApplication(prototype: object): void {
  if (APPLICATION in prototype) return;
  Object.defineProperty(prototype, APPLICATION, {
    set(this: object, application: unknown) {
      // Without the module, a test's `useMocker` puts whatever it likes here.
      if (isApplication(application)) application.adopt(this);
    },
  });
  Inject(APPLICATION)(prototype, APPLICATION);
  Optional()(prototype, APPLICATION);
}

class OwnHome implements Home {
  readonly catalog = new Catalog();

  resolve(name: string): Breaker {
    this.catalog.declare(name);
    return this.catalog.breaker(name);
  }

  lacks(): boolean {
    return false;
  }
}

function bindAlone(instance: object, prototype: object): ClassBinding {
  const binding = new ClassBinding(new OwnHome(), prototype);
  binding.checkFallbacks(instance);
  binding.defineUnnamed();
  binding.check();
  if (!warned.has(prototype)) {
    warned.add(prototype);
    new Log().write(
      'warn',
      `${className(prototype)} belongs to no application with CircuitBreakerModule, so each instance ` +
        'has circuits of its own. In a unit test, or for a call made while Nest is still creating it, that is fine; otherwise import CircuitBreakerModule.forRoot().',
    );
  }
  return binding;
}

function bindingOf(instance: object): ClassBinding {
  const known = sealedBindings.get(instance) ?? (instance as Bound)[BINDING];
  if (known && (!known.home.catalog.environment.closed || claimed.has(instance))) return known;
  const prototype = Reflect.getPrototypeOf(instance) ?? Object.prototype;
  const running = runningApplications();
  const application =
    running.length === 1 ? running[0] : running.findLast((each) => each.holds(instance));
  if (application) {
    const binding = application.bindingFor(prototype);
    binding.checkFallbacks(instance);
    return attach(instance, binding);
  }
  return known ?? attach(instance, bindAlone(instance, prototype));
}

/** Stands for `this` when a method was detached from its instance. */
function standInFor(prototype: object): object {
  let standIn = standIns.get(prototype);
  if (standIn === undefined) {
    standIns.set(prototype, (standIn = Object.create(prototype) as object));
  }
  return standIn;
}

/** The slow way from a call to its guard. */
export function findGuard(self: unknown, method: DecoratedMethod): Guard {
  const isInstance = Object.prototype.isPrototypeOf.call(method.prototype, self as object);
  const binding = bindingOf(isInstance ? (self as object) : standInFor(method.prototype));
  const guard = binding.guardFor(method);
  if (!binding.home.catalog.environment.closed) method.recent = { binding, guard };
  return guard;
}
