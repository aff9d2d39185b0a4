import type { DynamicModule, Type } from '@nestjs/common';
import type { Catalog } from './catalog.js';
import { CATALOG, CircuitBreakerCoreModule } from './core.module.js';

/** A module around one provider that watches the application's circuits. */
export function integrationModule(
  module: Type,
  Watcher: new (catalog: Catalog, options: unknown) => object,
  options: unknown,
): DynamicModule {
  const useFactory = (catalog: Catalog): object => new Watcher(catalog, options);
  return {
    module,
    imports: [CircuitBreakerCoreModule],
    providers: [{ provide: Watcher, inject: [CATALOG], useFactory }],
  };
}
