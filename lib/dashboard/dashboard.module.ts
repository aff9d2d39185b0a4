import { randomUUID } from 'node:crypto';
import {
  Controller,
  type DynamicModule,
  type FactoryProvider,
  Module,
  UseGuards,
  VERSION_NEUTRAL,
} from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import type { Catalog } from '../nest/catalog.js';
import { CATALOG, CircuitBreakerCoreModule } from '../nest/core.module.js';
import { Dashboard } from './dashboard.js';
import { ControllingDashboardController, DashboardController } from './dashboard.controller.js';
import { decorate } from './decorate.js';
import {
  type CircuitBreakerDashboardAsyncOptions,
  type CircuitBreakerDashboardOptions,
  completeSettings,
  type DashboardSettings,
  OWNER,
  readAsyncSettings,
  readSettings,
} from './options.js';
import { Preflights } from './preflights.js';

const SETTINGS = Symbol('CircuitBreakerDashboardSettings');

// What @ApiExcludeController() sets. Its package is optional, and must not be imported.
const SWAGGER_EXCLUDE = 'swagger/apiExcludeController';

/** The routes are made from `settings` now. `final` gives the settings as they are at start-up. */
function assemble(
  { path = 'circuits', guards = [], decorators = [], imports = [] }: DashboardSettings,
  mayControl: boolean,
  final: Omit<FactoryProvider<DashboardSettings>, 'provide'>,
): DynamicModule {
  @Controller({ path, version: VERSION_NEUTRAL })
  class CircuitsController extends (mayControl
    ? ControllingDashboardController
    : DashboardController) {}
  UseGuards(...guards)(CircuitsController);
  Reflect.defineMetadata(SWAGGER_EXCLUDE, [true], CircuitsController);

  return {
    module: CircuitBreakerDashboardModule,
    imports: [CircuitBreakerCoreModule, ...imports],
    controllers: [decorate(CircuitsController, decorators, { owner: OWNER, option: 'decorators' })],
    providers: [
      { provide: SETTINGS, ...final },
      {
        provide: Dashboard,
        inject: [CATALOG, SETTINGS],
        useFactory: (catalog: Catalog, { control = false }: DashboardSettings) =>
          new Dashboard(catalog, control),
      },
      {
        provide: Preflights,
        inject: [HttpAdapterHost, SETTINGS],
        useFactory: (adapterHost: HttpAdapterHost, { control }: DashboardSettings) =>
          control ? new Preflights(adapterHost, path) : null,
      },
      // Nest 10 merges dynamic modules that serialise alike, and serialises a class as its name.
      { provide: 'CircuitBreakerDashboardId', useValue: randomUUID() },
    ],
  };
}

/** Serves a live page of the application's circuits, and the API behind it. */
@Module({})
export class CircuitBreakerDashboardModule {
  static register(options: CircuitBreakerDashboardOptions): DynamicModule {
    const settings = readSettings(options);
    return assemble(settings, settings.control === true, { useFactory: () => settings });
  }

  /** Takes `control` and `public` from a factory. The options that shape the routes stand beside it. */
  static registerAsync(options: CircuitBreakerDashboardAsyncOptions): DynamicModule {
    const { inject = [], useFactory, ...settings } = readAsyncSettings(options);
    return assemble(settings, true, {
      inject,
      useFactory: async (...args: unknown[]) =>
        completeSettings(settings, await useFactory(...args)),
    });
  }
}
