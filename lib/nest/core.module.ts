import { Global, Inject, Module, type NestModule } from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { Application } from './application.js';
import type { Catalog } from './catalog.js';
import { CircuitRegistry } from './circuit-registry.js';
import { ROOT_OPTIONS } from './declarations.js';
import { APPLICATION } from './decorator/binding.js';
import { CircuitExceptionFilter } from './replies/circuit-exception.filter.js';
import { watchFilters } from './replies/dropped-header.js';

/** The token of the registry's inside, which stays put when a test overrides `CircuitRegistry`. */
export const CATALOG = Symbol('CircuitCatalog');

// Nest 10 makes this module's providers again for each lazy module that imports it.
const applications = new WeakMap<ModulesContainer, Application>();
const started = new WeakSet<Application>();

/** Static, so that Nest makes it once however many dynamic modules import it. */
@Global()
@Module({
  providers: [
    {
      provide: APPLICATION,
      inject: [ModulesContainer, ApplicationConfig, HttpAdapterHost],
      useFactory: (
        modules: ModulesContainer,
        config: ApplicationConfig,
        adapterHost: HttpAdapterHost,
      ): Application => {
        const existing = applications.get(modules);
        if (existing) return existing;
        // Added before any of the user's, so it ranks below them; an APP_FILTER would not.
        config.addGlobalFilter(new CircuitExceptionFilter(adapterHost));
        const application = new Application(modules, config);
        applications.set(modules, application);
        return application;
      },
    },
    {
      provide: CATALOG,
      inject: [APPLICATION, { token: ROOT_OPTIONS, optional: true }],
      useFactory: (application: Application, options: unknown): Catalog => {
        if (!started.has(application)) application.start(options);
        started.add(application);
        return application.catalog;
      },
    },
    { provide: CircuitRegistry, useExisting: CATALOG },
  ],
  exports: [APPLICATION, CATALOG, CircuitRegistry],
})
export class CircuitBreakerCoreModule implements NestModule {
  constructor(
    @Inject(ApplicationConfig) private readonly config: ApplicationConfig,
    @Inject(CATALOG) private readonly catalog: Catalog,
  ) {}

  /** The one hook that runs after `useGlobalFilters` and before the routes take their filters. */
  configure(): void {
    watchFilters(this.config.getGlobalFilters(), this.catalog.environment);
  }
}
