import { randomUUID } from 'node:crypto';
import {
  type CanActivate,
  Controller,
  type DynamicModule,
  Module,
  type ModuleMetadata,
  type Type,
  UseGuards,
  VERSION_NEUTRAL,
} from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { CircuitConfigError } from '../errors/config-error.js';
import { field } from '../interop/fields.js';
import type { Catalog } from '../nest/catalog.js';
import { CATALOG, CircuitBreakerCoreModule } from '../nest/core.module.js';
import type { Setting } from '../options/circuit-options.js';
import { invalid, type Readers, readOptions } from '../options/fields.js';
import { readBoolean, readText } from '../options/values.js';
import { Dashboard } from './dashboard.js';
import { ControllingDashboardController, DashboardController } from './dashboard.controller.js';
import { decorate } from './decorate.js';
import { Preflights } from './preflights.js';

type Guard = Type<CanActivate> | CanActivate;

export interface CircuitBreakerDashboardOptions {
  /** Default: `'circuits'`. */
  path?: string | undefined;
  /** Applied to every route. Required, unless `public` is set. */
  guards?: readonly Guard[] | undefined;
  /** Applied to the controller and to every route, such as the `Public()` that a global guard reads. */
  decorators?: readonly (ClassDecorator | MethodDecorator)[] | undefined;
  /** The modules that provide what the guards inject. */
  imports?: ModuleMetadata['imports'];
  /** Serves the dashboard with no guard of its own. */
  public?: Setting<boolean>;
  /** Adds the routes that force and reset circuits. Default: `false`. */
  control?: Setting<boolean>;
}

interface DashboardSettings extends CircuitBreakerDashboardOptions {
  public?: boolean;
  control?: boolean;
}

const OWNER = 'CircuitBreakerDashboardModule';

// What @ApiExcludeController() sets. Its package is optional, and must not be imported.
const SWAGGER_EXCLUDE = 'swagger/apiExcludeController';

function isGuard(guard: unknown): boolean {
  // A class's `canActivate` may be an arrow function, which only its instances have.
  if (typeof guard === 'function') return guard.prototype !== undefined;
  return typeof field(guard, 'canActivate') === 'function';
}

const READERS: Readers<DashboardSettings> = {
  path: readText,
  guards: (value, place) => {
    if (Array.isArray(value) && value.every(isGuard)) return value as Guard[];
    throw invalid(place, value, 'Give an array of guard classes or instances.');
  },
  decorators: (value, place) => {
    if (
      Array.isArray(value) &&
      [...(value as unknown[])].every((each) => typeof each === 'function')
    ) {
      return value as ClassDecorator[];
    }
    throw invalid(place, value, 'Give an array of decorators, such as [Public()].');
  },
  imports: (value, place) => {
    if (Array.isArray(value)) return value as Type[];
    throw invalid(place, value, 'Give an array of modules.');
  },
  public: readBoolean,
  control: readBoolean,
};

function assemble(options: unknown): Omit<DynamicModule, 'module'> {
  const settings = readOptions(options, OWNER, READERS);
  const {
    path = 'circuits',
    guards = [],
    decorators = [],
    imports = [],
    control = false,
  } = settings;
  if (guards.length === 0 && !settings.public) {
    throw new CircuitConfigError(
      `${OWNER}: no guards were given. Give guards: [YourGuard], or public: true to let anyone who reaches the port in.`,
    );
  }

  @Controller({ path, version: VERSION_NEUTRAL })
  class CircuitsController extends (control
    ? ControllingDashboardController
    : DashboardController) {}
  UseGuards(...guards)(CircuitsController);
  Reflect.defineMetadata(SWAGGER_EXCLUDE, [true], CircuitsController);

  const useFactory = (catalog: Catalog): Dashboard => new Dashboard(catalog, control);
  const preflights = {
    provide: Preflights,
    inject: [HttpAdapterHost],
    useFactory: (adapterHost: HttpAdapterHost) => new Preflights(adapterHost, path),
  };
  return {
    imports: [CircuitBreakerCoreModule, ...imports],
    controllers: [decorate(CircuitsController, decorators, { owner: OWNER, option: 'decorators' })],
    providers: [
      { provide: Dashboard, inject: [CATALOG], useFactory },
      ...(control ? [preflights] : []),
      // Nest 10 merges dynamic modules that serialise alike, and serialises a class as its name.
      { provide: 'CircuitBreakerDashboardId', useValue: randomUUID() },
    ],
  };
}

/** Serves a live page of the application's circuits, and the API behind it. */
@Module({})
export class CircuitBreakerDashboardModule {
  static register(options: CircuitBreakerDashboardOptions): DynamicModule {
    return { module: CircuitBreakerDashboardModule, ...assemble(options) };
  }
}
