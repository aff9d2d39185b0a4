// One application's life, from async options to shutdown, on each HTTP platform.
import { get } from 'node:http';
import { Controller, Get, Injectable, Module, SetMetadata } from '@nestjs/common';
import type { CanActivate, ExecutionContext } from '@nestjs/common';
import {
  type AbstractHttpAdapter,
  APP_GUARD,
  LazyModuleLoader,
  NestFactory,
  Reflector,
} from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { CircuitBreaker, CircuitBreakerModule, CircuitRegistry } from 'nestjs-circuit-breaker';
import { CircuitBreakerDashboardModule } from 'nestjs-circuit-breaker/dashboard';

@Injectable()
class AuthGuard implements CanActivate {
  constructor(private readonly reflector: Reflector) {}

  canActivate(context: ExecutionContext): boolean {
    return this.reflector.get('public', context.getHandler()) === true;
  }
}

@Controller()
class Shop {
  @Get('charge')
  @SetMetadata('public', true)
  @CircuitBreaker('payments')
  async charge(): Promise<string> {
    throw new Error('down');
  }
}

@Module({
  imports: [
    CircuitBreakerModule.forRootAsync({
      useFactory: async () => ({ circuits: [{ name: 'payments', maxFails: 1 }] }),
    }),
    CircuitBreakerDashboardModule.register({
      public: true,
      decorators: [SetMetadata('public', true)],
    }),
    CircuitBreakerDashboardModule.register({ public: true, path: 'locked' }),
  ],
  controllers: [Shop],
  providers: [{ provide: APP_GUARD, useClass: AuthGuard }],
})
class AppModule {}

@Module({ imports: [CircuitBreakerModule.forFeature({ name: 'reports' })] })
class LazyModule {}

async function live(adapter: AbstractHttpAdapter): Promise<string> {
  const app = await NestFactory.create(AppModule, adapter, { logger: false, abortOnError: false });
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  const seen: unknown[] = [];
  for (const route of ['charge', 'charge', 'circuits', 'locked']) {
    const response = await fetch(`${url}/${route}`);
    await response.text();
    seen.push(response.status);
    if (response.headers.has('retry-after')) seen.push('wait');
  }
  seen.push((await (await fetch(`${url}/circuits/api/circuits`)).text()).includes('"open"'));

  const registry = app.get(CircuitRegistry);
  await app.get(LazyModuleLoader).load(() => LazyModule);
  seen.push(registry.get('reports').state);

  // Shutdown would wait for ever for an event stream that it did not end.
  await new Promise((resolve) => {
    get(`${url}/circuits/api/events`, { agent: false }, (stream) => resolve(stream.resume()));
  });
  const { state$ } = registry.get('payments');
  state$.subscribe({ complete: () => seen.push('ended') });
  await app.close();
  return seen.join(' ');
}

async function main(): Promise<void> {
  console.log(await live(new ExpressAdapter()));
  console.log(await live(new FastifyAdapter()));
}

void main();
