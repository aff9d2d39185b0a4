import type { FactoryProvider, Provider } from '@nestjs/common';
import type { Circuit } from '../calls/circuit.js';
import { CircuitConfigError } from '../errors/config-error.js';
import { circuitLabel } from '../errors/text.js';
import { field } from '../interop/fields.js';
import { invalid, readObject } from '../options/fields.js';
import type { Application } from './application.js';
import type { Catalog } from './catalog.js';
import { CATALOG } from './core.module.js';
import { ROOT_OPTIONS } from './declarations.js';
import { APPLICATION } from './decorator/binding.js';
import { getCircuitToken, namesWithTokens } from './inject-circuit.decorator.js';
import type {
  CircuitAsyncDefinitionInput,
  CircuitBreakerModuleAsyncOptionsInput,
  CircuitBreakerOptionsFactoryInput,
} from './module-options.js';

/** Makes definitions injectable. A malformed one is reported when the application starts. */
export function circuitProviders(definitions: readonly unknown[]): FactoryProvider[] {
  return definitions.map((definition) => {
    const name = String(field(definition, 'name'));
    return {
      provide: getCircuitToken(name),
      inject: [APPLICATION, CATALOG],
      useFactory: (application: Application, catalog: Catalog): Circuit => {
        application.receiveDefinition(definition);
        return catalog.get(name);
      },
    };
  });
}

export function asyncCircuitProvider({
  name,
  inject = [],
  useFactory,
}: CircuitAsyncDefinitionInput): FactoryProvider {
  return {
    provide: getCircuitToken(name),
    inject: [APPLICATION, CATALOG, ...inject],
    useFactory: async (
      application: Application,
      catalog: Catalog,
      ...args: unknown[]
    ): Promise<Circuit> => {
      const owner = circuitLabel(name);
      if (typeof useFactory !== 'function') {
        throw invalid(
          { owner, option: 'useFactory' },
          useFactory,
          'Give a function that returns its options.',
        );
      }
      const options = readObject(await useFactory(...args), {
        owner,
        option: "useFactory's result",
      });
      if ((options.name ?? name) !== name) {
        throw invalid(
          { owner, option: 'name' },
          options.name,
          'Leave the name out of what useFactory returns.',
        );
      }
      application.receiveDefinition({ ...options, name });
      return catalog.get(name);
    },
  };
}

/**
 * Tokens are fixed before async options name their circuits, so every name that was asked for gets
 * one. Those that this application injects and does not define fail its start-up checks.
 */
export function lateCircuitProviders(): FactoryProvider[] {
  return namesWithTokens().map((name) => ({
    provide: getCircuitToken(name),
    inject: [CATALOG],
    useFactory: (catalog: Catalog): Circuit | undefined =>
      catalog.has(name) ? catalog.get(name) : undefined,
  }));
}

export function rootOptionsProviders(options: CircuitBreakerModuleAsyncOptionsInput): Provider[] {
  const { inject = [], useFactory, useClass, useExisting } = options;
  const source = useClass ?? useExisting;
  const owner = 'CircuitBreakerModule.forRootAsync';
  if ([useFactory, useClass, useExisting].filter(Boolean).length !== 1) {
    throw new CircuitConfigError(
      `${owner}: give exactly one of useFactory, useClass and useExisting.`,
    );
  }
  if (source === undefined) {
    return [{ provide: ROOT_OPTIONS, inject, useFactory } as FactoryProvider];
  }
  const create = (factory: Partial<CircuitBreakerOptionsFactoryInput>): unknown => {
    if (factory.createCircuitBreakerOptions) return factory.createCircuitBreakerOptions();
    const option = useClass ? 'useClass' : 'useExisting';
    throw invalid({ owner, option }, source, 'Give it a createCircuitBreakerOptions() method.');
  };
  return [
    ...(useClass ? [useClass] : []),
    { provide: ROOT_OPTIONS, inject: [source], useFactory: create },
  ];
}
