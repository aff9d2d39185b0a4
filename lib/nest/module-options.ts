import type { FactoryProvider, ModuleMetadata, Type } from '@nestjs/common';
import { ENVIRONMENT_READERS, type EnvironmentOptions } from '../circuit/environment.js';
import type { CircuitStore } from '../circuit/store.js';
import { circuitLabel } from '../errors/text.js';
import type { CircuitDefinitionInput, CircuitOptionsInput } from '../options/circuit-options.js';
import { invalid, readFields, readObject, readOptions } from '../options/fields.js';
import { type Layer, readLayer, readLayerAt } from '../options/layer.js';
import { readCircuitName, readImplementation } from '../options/values.js';
import {
  REQUEST_READERS,
  type RequestOptions,
  type RequestSettings,
} from './deadlines/request-options.js';

export interface CircuitBreakerModuleOptionsInput extends EnvironmentOptions {
  /** Options for every circuit that does not set its own. */
  defaults?: CircuitOptionsInput | undefined;
  circuits?: readonly CircuitDefinitionInput[] | undefined;
  /** Shares the circuits with the application's other instances. */
  store?: CircuitStore | undefined;
  /** A deadline and a cancellation for every request. */
  requests?: RequestOptions | undefined;
}

export interface CircuitBreakerOptionsFactoryInput {
  createCircuitBreakerOptions():
    CircuitBreakerModuleOptionsInput | Promise<CircuitBreakerModuleOptionsInput>;
}

/* eslint-disable @typescript-eslint/no-explicit-any -- factories declare the types they inject */
/** Give one of `useFactory`, `useClass` and `useExisting`. */
export interface CircuitBreakerModuleAsyncOptionsInput {
  imports?: ModuleMetadata['imports'];
  inject?: FactoryProvider['inject'];
  useFactory?: (
    ...args: any[]
  ) => CircuitBreakerModuleOptionsInput | Promise<CircuitBreakerModuleOptionsInput>;
  useClass?: Type<CircuitBreakerOptionsFactoryInput>;
  useExisting?: Type<CircuitBreakerOptionsFactoryInput> | string | symbol;
}

export interface CircuitAsyncDefinitionInput {
  name: string;
  imports?: ModuleMetadata['imports'];
  inject?: FactoryProvider['inject'];
  useFactory: (...args: any[]) => CircuitOptionsInput | Promise<CircuitOptionsInput>;
}
/* eslint-enable @typescript-eslint/no-explicit-any */

export interface Definition {
  readonly name: string;
  readonly own: Layer;
}

export interface RootSettings extends EnvironmentOptions {
  readonly defaults?: Layer;
  readonly circuits?: readonly Definition[];
  readonly store?: CircuitStore;
  readonly requests?: RequestSettings;
}

export function readDefinition(definition: unknown, owner: string): Definition {
  const { name: given, ...options } = readObject(definition, { owner, option: 'a definition' });
  const name = readCircuitName(given, { owner, option: 'name' });
  return { name, own: readLayer(options, circuitLabel(name)) };
}

export function readRootOptions(options: unknown): RootSettings {
  return readOptions<RootSettings>(options, 'CircuitBreakerModule.forRoot', {
    ...ENVIRONMENT_READERS,
    defaults: readLayerAt,
    circuits: (value, place) => {
      if (!Array.isArray(value)) {
        throw invalid(place, value, 'Give an array of { name, ...options }.');
      }
      return value.map((definition) => readDefinition(definition, place.owner));
    },
    requests: (value, place) => readFields(value, place, REQUEST_READERS),
    store: readImplementation<CircuitStore>(
      ['connect'],
      'Give a store, such as new RedisCircuitStore(client).',
    ),
  });
}
