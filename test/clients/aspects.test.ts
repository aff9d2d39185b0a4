import { Controller, Get, Injectable, UseGuards } from '@nestjs/common';
import { trace } from '@opentelemetry/api';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { AopModule, Aspect, createDecorator } from '@toss/nestjs-aop';
import { CircuitBreaker } from 'nestjs-circuit-breaker';
import { Span } from 'nestjs-otel';
import { DataSource } from 'typeorm';
import {
  addTransactionalDataSource,
  initializeTransactionalContext,
  StorageDriver,
  Transactional,
} from 'typeorm-transactional';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { serve } from '../support/nest.js';
import { startPostgres } from './postgres.js';

const spans = new InMemorySpanExporter();
let server: Awaited<ReturnType<typeof startPostgres>>;
let source: DataSource;

beforeAll(async () => {
  const spanProcessors = [new SimpleSpanProcessor(spans)];
  trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors }));
  server = await startPostgres();
  initializeTransactionalContext({ storageDriver: StorageDriver.ASYNC_LOCAL_STORAGE });
  source = await new DataSource({ type: 'postgres', url: server.url }).initialize();
  addTransactionalDataSource(source);
});
afterAll(async () => {
  await source.destroy();
  await server.stop();
});

const orders = (names: string[]): string[][] =>
  names.length === 0
    ? [[]]
    : names.flatMap((name) =>
        orders(names.filter((other) => other !== name)).map((rest) => [name, ...rest]),
      );

const advised = new Set<string>();

@Injectable()
class Audit {
  wrap({ method, metadata }) {
    return (...args) => (advised.add(metadata), method(...args));
  }
}

// Written as a decorator, it would replace the class on Nest 12.
Aspect('audit')(Audit);

const DECORATORS = {
  route: (path) => Get(path),
  guard: () =>
    UseGuards({ canActivate: (context) => 'key' in context.switchToHttp().getRequest().query }),
  breaker: () => CircuitBreaker('db'),
  aspect: (path) => createDecorator('audit', path),
  span: (path) => Span(path),
  transaction: () => Transactional(),
};

/** What becomes of a route that writes a row and then fails, under each order of decorators. */
async function outcomesOf(all: string[][]) {
  @Controller()
  class Routes {}
  const paths = all.map((order) => order.join('-'));
  for (const [index, path] of paths.entries()) {
    async function value() {
      await source.query('insert into users (email) values ($1)', [path]);
      throw new Error('boom');
    }
    const descriptor = { value, writable: true, configurable: true };
    const decorators = all[index].map((name) => DECORATORS[name](path));
    Object.defineProperty(Routes.prototype, path, descriptor);
    const decorated = Reflect.decorate(decorators, Routes.prototype, path, descriptor);
    Object.defineProperty(Routes.prototype, path, decorated);
  }
  const { url, registry } = await serve(
    'fastify',
    { imports: [AopModule], controllers: [Routes], providers: [Audit] },
    { circuits: [{ name: 'db', maxFails: 1e6, timeout: '1m' }] },
  );
  const outcomes: object[] = [];
  for (const path of paths) {
    spans.reset();
    const statuses = [await fetch(`${url}/${path}`), await fetch(`${url}/${path}?key`)];
    outcomes.push({
      statuses: statuses.map(({ status }) => status),
      isAdvised: advised.delete(path),
      spanErrors: spans.getFinishedSpans().map(({ status }) => status.message),
      rows: (await server.db.query('delete from users')).rowCount,
    });
  }
  return { outcomes, calls: registry.get('db').snapshot().calls };
}

it('in every order, other decorators work as they do without ours', async () => {
  const others = orders(['route', 'guard', 'aspect', 'span', 'transaction']);
  const { outcomes: without } = await outcomesOf(others);
  expect(without).toContainEqual({
    statuses: [403, 500],
    isAdvised: true,
    spanErrors: ['boom'],
    rows: 0,
  });
  for (let place = 0; place <= 5; place++) {
    const { outcomes, calls } = await outcomesOf(
      others.map((order) => order.toSpliced(place, 0, 'breaker')),
    );
    expect(outcomes).toEqual(without);
    expect(calls.failed).toBe(others.length);
  }
}, 300_000);
