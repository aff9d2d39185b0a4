import { randomInt } from 'node:crypto';
import type { INestApplication, ModuleMetadata } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import {
  CircuitBreakerModule,
  type CircuitBreakerModuleOptionsInput,
  CircuitRegistry,
} from 'nestjs-circuit-breaker';
import { onTestFinished } from 'vitest';
import { recordingLogger } from './circuit.js';
import { Clock } from './time.js';

export const PLATFORMS = ['express', 'fastify'] as const;

/** Compiled, not initialised, and closed when the test ends. */
export async function compile(metadata: ModuleMetadata) {
  // Nest draws its modules' ids from Math.random, and they collide if a test has fixed that.
  const { random } = Math;
  Math.random = () => randomInt(2 ** 32) / 2 ** 32;
  const module = await Test.createTestingModule(metadata)
    .compile()
    .finally(() => (Math.random = random));
  onTestFinished(() => module.close().catch(() => undefined));
  return module;
}

export async function application(
  metadata: ModuleMetadata = {},
  root: CircuitBreakerModuleOptionsInput = {},
) {
  const clock = new Clock();
  const { lines, logger } = recordingLogger();
  const imports = [
    CircuitBreakerModule.forRoot({ scheduler: clock, logger, ...root }),
    ...(metadata.imports ?? []),
  ];
  const module = await compile({ ...metadata, imports });
  return { module, clock, lines, registry: module.get(CircuitRegistry) };
}

/** An application around one provider. */
export async function provide<T>(
  type: new (...args: any[]) => T,
  root: CircuitBreakerModuleOptionsInput = {},
) {
  const app = await application({ providers: [type] }, root);
  return { ...app, service: app.module.get<T>(type) };
}

export async function serve(
  platform: (typeof PLATFORMS)[number],
  metadata: ModuleMetadata,
  root: CircuitBreakerModuleOptionsInput = {},
  prepare?: (app: INestApplication) => unknown,
) {
  const context = await application(metadata, root);
  const adapter =
    platform === 'express'
      ? new (await import('@nestjs/platform-express')).ExpressAdapter()
      : new (await import('@nestjs/platform-fastify')).FastifyAdapter();
  const app = context.module.createNestApplication(adapter, { logger: false });
  await prepare?.(app);
  await app.listen(0, '127.0.0.1');
  onTestFinished(() => app.close());
  return { ...context, app, url: await app.getUrl() };
}
