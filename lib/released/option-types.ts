// The option types that 0.1.0 exported. Programs read fields out of them, so a field here may never
// take more forms than it did then. New forms go to the `Input` types, which every function accepts.
/* eslint-disable @typescript-eslint/no-deprecated -- they are built from each other */
import type { Type } from '@nestjs/common';
import type { EnvironmentOptions } from '../circuit/environment.js';
import type {
  CircuitAsyncDefinitionInput,
  CircuitBreakerModuleAsyncOptionsInput,
  CircuitBreakerModuleOptionsInput,
} from '../nest/module-options.js';
import type { CircuitOptionsInput, Duration, Setting } from '../options/circuit-options.js';
import type { MethodOptionsInput } from '../options/method-options.js';

/** @deprecated Use `CircuitOptionsInput`, which takes every form of each option. */
export interface CircuitOptions extends CircuitOptionsInput {
  window?: { calls?: Setting<number>; duration?: Duration } | null | undefined;
  slowCallDuration?: Duration;
  timeout?: Duration;
  maxConcurrent?: Setting<number>;
  backoff?:
    { factor?: Setting<number>; max?: Duration; jitter?: Setting<number> } | null | undefined;
  rampUp?: Duration;
  observeOnly?: Setting<boolean>;
  shared?: Setting<boolean>;
}

/** @deprecated Use `CircuitDefinitionInput`, which takes every form of each option. */
export interface CircuitDefinition extends CircuitOptions {
  name: string;
}

/** @deprecated Use `CreateCircuitOptionsInput`, which takes every form of each option. */
export interface CreateCircuitOptions extends CircuitOptions, EnvironmentOptions {
  /** For logs, events and errors. Default: `'circuit'`. */
  name?: string | undefined;
}

/** @deprecated Use `MethodOptionsInput`, which takes every form of each option. */
export interface MethodOptions<
  Fallback extends string = string,
> extends MethodOptionsInput<Fallback> {
  returns?: 'sync' | 'promise' | 'observable' | 'async-iterable' | undefined;
  fallbackOn?: 'any' | 'refusal' | undefined;
  /** With the name of a circuit: this method's own timeout. */
  timeout?: Duration;
}

/** @deprecated Use `CircuitBreakerOptionsInput`, which takes every form of each option. */
export interface CircuitBreakerOptions<Fallback extends string = string>
  extends CircuitOptions, MethodOptions<Fallback> {
  /** Defines a named circuit in place. Default: `Class.method`. */
  name?: string | undefined;
}

/** @deprecated Use `CircuitBreakerModuleOptionsInput`, which takes every form of each option. */
export interface CircuitBreakerModuleOptions extends CircuitBreakerModuleOptionsInput {
  defaults?: CircuitOptions | undefined;
  circuits?: readonly CircuitDefinition[] | undefined;
}

/** @deprecated Use `CircuitBreakerOptionsFactoryInput`, which takes every form of each option. */
export interface CircuitBreakerOptionsFactory {
  createCircuitBreakerOptions(): CircuitBreakerModuleOptions | Promise<CircuitBreakerModuleOptions>;
}

/* eslint-disable @typescript-eslint/no-explicit-any -- factories declare the types they inject */
/** @deprecated Use `CircuitBreakerModuleAsyncOptionsInput`, which takes every form of each option. */
export interface CircuitBreakerModuleAsyncOptions extends CircuitBreakerModuleAsyncOptionsInput {
  useFactory?: (
    ...args: any[]
  ) => CircuitBreakerModuleOptions | Promise<CircuitBreakerModuleOptions>;
  useClass?: Type<CircuitBreakerOptionsFactory>;
  useExisting?: Type<CircuitBreakerOptionsFactory> | string | symbol;
}

/** @deprecated Use `CircuitAsyncDefinitionInput`, which takes every form of each option. */
export interface CircuitAsyncDefinition extends CircuitAsyncDefinitionInput {
  useFactory: (...args: any[]) => CircuitOptions | Promise<CircuitOptions>;
}
/* eslint-enable @typescript-eslint/no-explicit-any */
