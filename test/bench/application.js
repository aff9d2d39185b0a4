import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';
import { CircuitBreaker, CircuitBreakerModule, CircuitRegistry } from 'nestjs-circuit-breaker';

/** What the compiler emits for `@decorator method(): ReturnType`. */
export function decorate(type, method, decorators, returnType) {
  const descriptor = Object.getOwnPropertyDescriptor(type.prototype, method);
  const all = [...decorators, Reflect.metadata('design:returntype', returnType)];
  Object.defineProperty(
    type.prototype,
    method,
    Reflect.decorate(all, type.prototype, method, descriptor),
  );
  return type;
}

export function moduleOf(metadata, root) {
  return {
    module: class Bench {},
    imports: [CircuitBreakerModule.forRoot({ logger: false, ...root })],
    ...metadata,
  };
}

export function start(providers, root, imports = []) {
  const module = moduleOf({ providers }, root);
  module.imports.push(...imports);
  return NestFactory.createApplicationContext(module, {
    logger: false,
    abortOnError: false,
  });
}

/** A provider with one decorated method `get`, out of a running application. */
export async function guarded(get, options = {}, { root, imports, returnType, parameter } = {}) {
  class Service {}
  Service.prototype.get = get;
  parameter?.(Service.prototype, 'get', 0);
  decorate(Service, 'get', [CircuitBreaker({ name: 'bench', ...options })], returnType);
  const app = await start([Service], root, imports);
  return { app, service: app.get(Service), circuit: app.get(CircuitRegistry).get('bench') };
}

/** The same provider with its method given as it is, for the floor and the peers. */
export async function plain(get) {
  class Service {}
  Service.prototype.get = get;
  return (await start([Service])).get(Service);
}
