import type { Type } from '@nestjs/common';
import { describeError } from '../failures/describe-error.js';
import { field } from '../interop/fields.js';
import { memberNamesOf } from '../nest/decorator/decorated-method.js';
import { disguise } from '../nest/decorator/disguise.js';
import { invalid, type Place } from '../options/fields.js';

type RouteDecorator = ClassDecorator | MethodDecorator;

// Nest's metadata keys.
const ROUTE_PATH = 'path';
const ENHANCERS = ['__guards__', '__interceptors__', '__pipes__', '__exceptionFilters__'];

type Handler = (...args: unknown[]) => unknown;
type Handlers = Record<string, Handler>;

function copyMissingMetadata(from: object, to: object): void {
  for (const key of Reflect.getMetadataKeys(from)) {
    if (Reflect.hasMetadata(key, to)) continue;
    Reflect.defineMetadata(key, Reflect.getMetadata(key, from), to);
  }
}

function routesOf(handlers: Handlers): string[] {
  return memberNamesOf(handlers).filter((name) => Reflect.hasMetadata(ROUTE_PATH, handlers[name]));
}

/** Metadata lives on the function, so an inherited one would make every dashboard `@Public()`. */
function override(handlers: Handlers, name: string): void {
  const inherited = handlers[name];
  handlers[name] = disguise(function (this: unknown, ...args: unknown[]): unknown {
    return inherited.apply(this, args);
  }, inherited);
}

function decorateHandler(decorator: MethodDecorator, handlers: Handlers, name: string): void {
  const value = handlers[name];
  const descriptor = { value, writable: true, configurable: true };
  const replacement = field(decorator(handlers, name, descriptor), 'value') ?? descriptor.value;
  handlers[name] = replacement as Handler;
  copyMissingMetadata(value, replacement);
}

/** Nest runs the class's and then the handler's, so a guard on both would run twice. */
function dropRepeatedEnhancers(controller: Type, handler: Handler): void {
  for (const key of ENHANCERS) {
    const onClass = (Reflect.getMetadata(key, controller) ?? []) as unknown[];
    const onHandler = (Reflect.getMetadata(key, handler) ?? []) as unknown[];
    Reflect.defineMetadata(
      key,
      onHandler.filter((each) => !onClass.includes(each)),
      handler,
    );
  }
}

function errorsOf(work: () => void): unknown[] {
  try {
    work();
    return [];
  } catch (error) {
    return [error];
  }
}

/**
 * Puts each decorator on the class and on every route, since a global guard may read either. One
 * that is made for only one of the two may throw on the other, and nothing else tells which it is.
 */
export function decorate(base: Type, decorators: readonly RouteDecorator[], place: Place): Type {
  const handlers = base.prototype as Handlers;
  const routes = routesOf(handlers);
  for (const name of routes) override(handlers, name);

  let controller = base;
  for (const [index, decorator] of decorators.entries()) {
    const refuse = (fix: string): Error =>
      invalid({ ...place, option: `${place.option}[${index}]` }, decorator, fix);
    const onRoutes = routes.flatMap((name) =>
      errorsOf(() => {
        decorateHandler(decorator as MethodDecorator, handlers, name);
      }),
    );
    let result: unknown;
    const onClass = errorsOf(() => {
      result = (decorator as ClassDecorator)(controller);
    });
    const isClassOnly = onClass.length === 0 && onRoutes.length === routes.length;
    if (onRoutes.length > 0 && !isClassOnly) {
      throw refuse(`Give a class or method decorator. It threw: ${describeError(onRoutes[0])}`);
    }
    if (typeof result !== 'function' || result === controller) continue;
    if (!(result.prototype instanceof controller)) {
      throw refuse('It makes a decorator, so call it: Public(), not Public.');
    }
    controller = result as Type;
  }
  for (const name of routes) dropRepeatedEnhancers(controller, handlers[name]);
  return controller;
}
