import type { ModulesContainer } from '@nestjs/core';
import { type Declaration, DECLARATION } from './declarations.js';

/** A provider, controller or enhancer, as far as the container knows it yet. */
export interface Member {
  /** Unknown for a factory that has not run. */
  readonly prototype: object | undefined;
  /** Given only for values and factories' results. Nest injects into what it constructs. */
  readonly instance: object | undefined;
}

function objectOrNone(value: unknown): object | undefined {
  return typeof value === 'object' && value !== null ? value : undefined;
}

export function membersOf(modules: ModulesContainer): Member[] {
  return [...modules.values()]
    .flatMap((module) => [
      ...module.providers.values(),
      ...module.controllers.values(),
      ...module.injectables.values(),
    ])
    .map(({ metatype, inject, instance: held }) => {
      if (typeof metatype === 'function' && !inject) {
        return { prototype: objectOrNone(metatype.prototype), instance: undefined };
      }
      const instance = objectOrNone(held);
      return {
        prototype: instance && objectOrNone(Reflect.getPrototypeOf(instance)),
        instance,
      };
    });
}

export function declarationsOf(modules: ModulesContainer): Declaration[] {
  return [...modules.values()].flatMap(
    (module) => (module.providers.get(DECLARATION)?.instance as Declaration | undefined) ?? [],
  );
}

/** Whether the user provides this token, as a test does in place of a circuit. */
export function isProvidedByUser(modules: ModulesContainer, token: string): boolean {
  return [...modules.values()].some(
    ({ providers }) => providers.has(token) && !providers.has(DECLARATION),
  );
}
