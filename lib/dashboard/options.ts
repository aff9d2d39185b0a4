import type { CanActivate, FactoryProvider, ModuleMetadata, Type } from '@nestjs/common';
import { CircuitConfigError } from '../errors/config-error.js';
import { field } from '../interop/fields.js';
import type { Setting } from '../options/circuit-options.js';
import { invalid, type Reader, type Readers, readObject, readOptions } from '../options/fields.js';
import { readBoolean, readText } from '../options/values.js';

type Guard = Type<CanActivate> | CanActivate;

export interface CircuitBreakerDashboardOptions {
  /** Under the global prefix, if there is one. The routes stay out of Swagger. Default: `'circuits'`. */
  path?: string | undefined;
  /**
   * Applied to every route. Required, unless `public` is set. A browser's event stream cannot send
   * custom headers, so let them read a cookie, basic authentication or the query, which the page passes on.
   */
  guards?: readonly Guard[] | undefined;
  /** Applied to the controller and to every route, such as the `Public()` that a global guard reads. */
  decorators?: readonly (ClassDecorator | MethodDecorator)[] | undefined;
  /** The modules that provide what the guards and `useFactory` inject. */
  imports?: ModuleMetadata['imports'];
  /** Serves the dashboard with no guard of its own. */
  public?: Setting<boolean>;
  /**
   * Adds the buttons and routes that force and reset circuits. Default: `false`.
   *
   * `POST api/circuits/:name/:action` takes `{}` or `{ "key": "…" }`, and answers with the new snapshot.
   * It answers 400 to any other body or to a key in the query, 404 to an unknown action, name or key,
   * and 415 unless the request is `application/json`. On Fastify, a name over 100 characters needs a
   * higher `maxParamLength`.
   *
   * A page of another site gets 403, whatever your CORS allows. Over HTTPS and on localhost, a sibling
   * subdomain or another port can act if your CORS lets it. Over plain HTTP, `Origin` must match `Host`,
   * `X-Forwarded-Host` or `Forwarded`. If a proxy answers preflights in your application's place, use
   * HTTPS, or have it overwrite `X-Forwarded-Host` with the host and port that the browser asked for.
   */
  control?: Setting<boolean>;
}

/** What `useFactory` may return. Nest needs the other options before it runs any factory. */
export type CircuitBreakerDashboardFactoryOptions = Pick<
  CircuitBreakerDashboardOptions,
  'control' | 'public'
>;

export interface CircuitBreakerDashboardAsyncOptions extends CircuitBreakerDashboardOptions {
  inject?: FactoryProvider['inject'];
  /** An option that it sets outranks the same option beside it. */
  useFactory: (
    // eslint-disable-next-line @typescript-eslint/no-explicit-any -- as Nest types its factories
    ...args: any[]
  ) => CircuitBreakerDashboardFactoryOptions | Promise<CircuitBreakerDashboardFactoryOptions>;
}

export interface DashboardSettings extends CircuitBreakerDashboardOptions {
  public?: boolean;
  control?: boolean;
}

interface AsyncSettings extends DashboardSettings {
  inject?: FactoryProvider['inject'];
  useFactory: (...args: unknown[]) => unknown;
}

export const OWNER = 'CircuitBreakerDashboardModule';
const ASYNC_OWNER = `${OWNER}.registerAsync`;

function isGuard(guard: unknown): boolean {
  // A class's `canActivate` may be an arrow function, which only its instances have.
  if (typeof guard === 'function') return guard.prototype !== undefined;
  return typeof field(guard, 'canActivate') === 'function';
}

const isFunction = (value: unknown): boolean => typeof value === 'function';

function listOf<Item>(
  what: string,
  isItem: (item: unknown) => boolean = () => true,
): Reader<Item[]> {
  return (value, place) => {
    if (Array.isArray(value) && [...(value as unknown[])].every(isItem)) return value as Item[];
    throw invalid(place, value, `Give an array of ${what}.`);
  };
}

function readFactory(value: unknown): AsyncSettings['useFactory'] {
  if (isFunction(value)) return value as AsyncSettings['useFactory'];
  const place = { owner: ASYNC_OWNER, option: 'useFactory' };
  throw invalid(place, value, 'Give a function that returns { control }.');
}

const READERS: Readers<DashboardSettings> = {
  path: readText,
  guards: listOf<Guard>('guard classes or instances', isGuard),
  decorators: listOf<ClassDecorator>('decorators, such as [Public()]', isFunction),
  imports: listOf<Type>('modules'),
  public: readBoolean,
  control: readBoolean,
};

const ASYNC_READERS: Readers<AsyncSettings> = {
  ...READERS,
  inject: listOf<Type>('injection tokens'),
  useFactory: readFactory,
};

const tooLate: Reader<never> = (_value, { owner, option }) => {
  throw new CircuitConfigError(
    `${owner}: useFactory cannot set ${option}, which Nest needs before it runs any factory. Give it beside useFactory.`,
  );
};

const FACTORY_READERS: Readers<DashboardSettings> = {
  ...READERS,
  path: tooLate,
  guards: tooLate,
  decorators: tooLate,
  imports: tooLate,
};

function checkGuarded(settings: DashboardSettings): DashboardSettings {
  if (settings.guards?.length || settings.public) return settings;
  throw new CircuitConfigError(
    `${OWNER}: no guards were given. Give guards: [YourGuard], or public: true to let anyone who reaches the port in.`,
  );
}

export function readSettings(options: unknown): DashboardSettings {
  return checkGuarded(readOptions(options, OWNER, READERS));
}

export function readAsyncSettings(options: unknown): AsyncSettings {
  const settings = readOptions(options, ASYNC_OWNER, ASYNC_READERS);
  // A reader is not asked about an option that is missing.
  return { ...settings, useFactory: readFactory(settings.useFactory) };
}

/** `result` is what `useFactory` gave. */
export function completeSettings(settings: DashboardSettings, result: unknown): DashboardSettings {
  const options = readObject(result, { owner: ASYNC_OWNER, option: "useFactory's result" });
  return checkGuarded({ ...settings, ...readOptions(options, ASYNC_OWNER, FACTORY_READERS) });
}
