import { type DynamicModule, type FactoryProvider, Module } from '@nestjs/common';
import { CircuitBreakerHealthModule } from './health/health.module.js';
import { CircuitBreakerCoreModule } from './nest/core.module.js';
import { type Declaration, DECLARATION, ROOT_OPTIONS } from './nest/declarations.js';
import type {
  CircuitAsyncDefinitionInput,
  CircuitBreakerModuleAsyncOptionsInput,
  CircuitBreakerModuleOptionsInput,
} from './nest/module-options.js';
import {
  asyncCircuitProvider,
  circuitProviders,
  lateCircuitProviders,
  rootOptionsProviders,
} from './nest/providers.js';
import type { CircuitDefinitionInput } from './options/circuit-options.js';

function declare(
  declaration: Declaration,
  circuits: FactoryProvider[],
  rest: Partial<DynamicModule> = {},
): DynamicModule {
  return {
    module: CircuitBreakerModule,
    global: true,
    imports: rest.imports ?? [],
    providers: [
      { provide: DECLARATION, useValue: declaration },
      ...circuits,
      ...(rest.providers ?? []),
    ],
    exports: [...circuits.map(({ provide }) => provide), ...(rest.exports ?? [])],
  };
}

/**
 * Global: import `forRoot` once, and `forFeature` wherever a circuit belongs. Either works alone. A
 * name may be defined twice only with equal options.
 *
 * While `app.close()` waits for open requests, queues and retries go on for up to ten seconds.
 */
@Module({ imports: [CircuitBreakerCoreModule, CircuitBreakerHealthModule] })
export class CircuitBreakerModule {
  static forRoot(options?: CircuitBreakerModuleOptionsInput): DynamicModule {
    const circuits: unknown = options?.circuits;
    return declare(
      { type: 'root', options },
      circuitProviders(Array.isArray(circuits) ? circuits : []),
    );
  }

  static forRootAsync(options: CircuitBreakerModuleAsyncOptionsInput): DynamicModule {
    return declare({ type: 'async-root' }, lateCircuitProviders(), {
      imports: options.imports,
      providers: rootOptionsProviders(options),
      exports: [ROOT_OPTIONS],
    });
  }

  static forFeature(
    ...definitions: (CircuitDefinitionInput | readonly CircuitDefinitionInput[])[]
  ): DynamicModule {
    const all = definitions.flat();
    return declare({ type: 'feature', definitions: all }, circuitProviders(all));
  }

  static forFeatureAsync(definition: CircuitAsyncDefinitionInput): DynamicModule {
    const { name, imports } = definition;
    return declare({ type: 'async-feature', name }, [asyncCircuitProvider(definition)], {
      imports,
    });
  }
}
