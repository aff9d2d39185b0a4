import { Controller, Get, Header, Injectable, SetMetadata, UseGuards } from '@nestjs/common';
import { APP_GUARD, Reflector } from '@nestjs/core';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { CircuitConfigError } from 'nestjs-circuit-breaker';
import { CircuitBreakerDashboardModule } from 'nestjs-circuit-breaker/dashboard';
import { describe, expect, it, vi } from 'vitest';
import { PLATFORMS, serve } from '../support/nest.js';
import { postJson } from '../support/network.js';

const root = { circuits: [{ name: 'pay' }] };
const register = (options) =>
  CircuitBreakerDashboardModule.register({ public: true, control: true, ...options });

const Public = () => SetMetadata('public', true);
const onMethod = (_target, _name, { value }) => Reflect.defineMetadata('public', true, value);
const onClass = (target) => {
  Reflect.defineMetadata('public', true, target.prototype.constructor);
};
const returningClass = (target) => (Reflect.defineMetadata('public', true, target), target);
const subclassing = (target) => Public()(class extends target {});
const wrapping = (_target, _name, { value }) => ({
  value(...args) {
    args.at(-1).header('X-Wrapped', 'yes');
    return value.apply(this, args);
  },
});

function globalGuard(reads: string) {
  @Injectable()
  class AuthGuard {
    constructor(private readonly reflector: Reflector) {}
    canActivate(context) {
      return this.reflector.get('public', context[reads]()) === true;
    }
  }
  return { provide: APP_GUARD, useClass: AuthGuard };
}

async function statuses(base: string) {
  const responses = await Promise.all([
    ...['', '/api/circuits', '/api/events'].map((route) => fetch(base + route)),
    postJson(`${base}/api/circuits/pay/reset`, {}),
  ]);
  return responses.map(({ status }) => status);
}

describe.each(PLATFORMS)("the dashboard's decorators on %s", (platform) => {
  const start = (decorators, providers: any[] = []) =>
    serve(platform, { imports: [register({ decorators })], providers }, root);

  it.each([
    ['Public()', 'getHandler', [Public()]],
    ['Public()', 'getClass', [Public()]],
    ['a method decorator', 'getHandler', [onMethod]],
    ['a method decorator under a wrapper', 'getHandler', [onMethod, wrapping]],
    ['a class decorator', 'getClass', [onClass]],
    ['one that returns its class', 'getClass', [returningClass]],
    ['one that returns a subclass', 'getClass', [subclassing]],
  ])('%s opens every route to a global guard that uses %s', async (_, reads, decorators) => {
    const { url } = await start(decorators, [globalGuard(reads)]);
    expect(await statuses(`${url}/circuits`)).toEqual([200, 200, 200, 200]);
  });

  it.each(['getHandler', 'getClass'])('do not reach a second dashboard by %s', async (reads) => {
    const imports = [register({ decorators: [Public()] }), register({ path: 'locked' })];
    const { url } = await serve(platform, { imports, providers: [globalGuard(reads)] }, root);
    expect(await statuses(`${url}/circuits`)).toEqual([200, 200, 200, 200]);
    expect(await statuses(`${url}/locked`)).toEqual([403, 403, 403, 403]);
  });

  it("leave the dashboard's own guards in force", async () => {
    const guards = [{ canActivate: () => false }];
    const imports = [register({ guards, decorators: [Public(), subclassing] })];
    const { url } = await serve(platform, { imports }, root);
    expect(await statuses(`${url}/circuits`)).toEqual([403, 403, 403, 403]);
  });

  it('take effect once for each request', async () => {
    const canActivate = vi.fn(() => true);
    const { url } = await start([UseGuards({ canActivate }), Header('X-Team', 'ops'), wrapping]);
    const { headers } = await fetch(`${url}/circuits`);
    expect([headers.get('x-team'), headers.get('x-wrapped')]).toEqual(['ops', 'yes']);
    expect(canActivate).toHaveBeenCalledOnce();
  });
});

it.each([
  [Public(), 'Give an array of decorators'],
  [[undefined], 'Give an array of decorators'],
  [['Public'], 'Give an array of decorators'],
  [
    [Public(), Public],
    'decorators[1] cannot be [Function: Public]. It makes a decorator, so call it',
  ],
  [[Reflector], 'Give a class or method decorator. It threw: Class constructor'],
])('the dashboard refuses %o as decorators', (decorators, message) => {
  expect(() => register({ decorators })).toThrow(CircuitConfigError);
  expect(() => register({ decorators })).toThrow(message);
});

it('the dashboard stays out of Swagger', async () => {
  @Controller('shop')
  class Shop {
    @Get() list() {
      return [];
    }
  }
  const { app } = await serve('express', { imports: [register({})], controllers: [Shop] }, root);
  const { paths } = SwaggerModule.createDocument(app, new DocumentBuilder().build());
  expect(Object.keys(paths)).toEqual(['/shop']);
});
