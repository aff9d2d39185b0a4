import { Controller, Get, UseGuards } from '@nestjs/common';
import { CircuitBreaker } from 'nestjs-circuit-breaker';
import { CircuitBreakerDashboardModule } from 'nestjs-circuit-breaker/dashboard';
import { expect, it, vi } from 'vitest';
import { OPEN } from '../support/methods.js';
import { provide, serve } from '../support/nest.js';

const deny = { canActivate: () => false };

/** Its wrapper inherits from the method, and copies nothing. */
const Aspect =
  (onCall = vi.fn()) =>
  (_target, _property, descriptor) => {
    const original = descriptor.value;
    descriptor.value = function (this: unknown, ...args) {
      onCall();
      return original.apply(this, args);
    };
    Object.setPrototypeOf(descriptor.value, original);
  };

/** Puts a method decorator on each of a class's own methods. */
const OnAll = (decorator) => (type) => {
  for (const [name, descriptor] of Object.entries(
    Object.getOwnPropertyDescriptors(type.prototype),
  )) {
    if (name === 'constructor') continue;
    decorator(type.prototype, name, descriptor);
    Object.defineProperty(type.prototype, name, descriptor);
  }
};

async function statusOf(controller, path = '') {
  const { url } = await serve('express', { controllers: [controller] });
  return (await fetch(`${url}/${path}`)).status;
}

it('a guard and a route that the method inherits are kept', async () => {
  @Controller()
  class Routes {
    @Get('guard') @CircuitBreaker() @Aspect() @UseGuards(deny) async guard() {}
    @CircuitBreaker() @Aspect() @Get('route') async route() {}
  }
  expect([await statusOf(Routes, 'guard'), await statusOf(Routes, 'route')]).toEqual([403, 200]);
});

it("they are kept under a class's decorator", async () => {
  @Controller()
  @CircuitBreaker()
  class Routes {
    @Aspect() @Get() @UseGuards(deny) async get() {}
  }
  expect(await statusOf(Routes)).toBe(403);
});

it('a subclass keeps what was put on the guarded methods of its base', async () => {
  const onCall = vi.fn();
  @OnAll(UseGuards(deny))
  @CircuitBreaker()
  class Guarded {
    @Get() async get() {}
  }
  @OnAll(Aspect(onCall))
  @CircuitBreaker()
  class Advised {
    async get() {}
  }
  @Controller()
  @CircuitBreaker()
  class Routes extends Guarded {}
  @CircuitBreaker()
  class Client extends Advised {}

  expect(await statusOf(Routes)).toBe(403);
  const { service, registry } = await provide(Client);
  await service.get();
  expect(onCall).toHaveBeenCalledOnce();
  expect(registry.get('Client').snapshot().calls.succeeded).toBe(1);
});

it("the dashboard's decorators keep a guard that an aspect inherits", async () => {
  const guardWithin = (target, property, descriptor) => {
    for (const each of [Aspect(), UseGuards(deny), Aspect()]) each(target, property, descriptor);
  };
  const replacing = (_target, _property, { value }) => ({
    value(...args) {
      return value.apply(this, args);
    },
  });
  const decorators = [guardWithin, replacing] as MethodDecorator[];
  const imports = [CircuitBreakerDashboardModule.register({ public: true, decorators })];
  const { url } = await serve('express', { imports });
  expect((await fetch(`${url}/circuits`)).status).toBe(403);
});

it('whatever could be read from the function can be read after', async () => {
  const mark = Symbol('mark');
  let original;
  const Marked = (_target, _property, { value }) => {
    original = Object.assign(value, { calls: 0, [mark]: 'symbol' });
    Object.defineProperty(value, 'hidden', { value: 'hidden' });
    Object.defineProperty(value, 'twice', { get: () => original.calls * 2 });
    Reflect.defineMetadata('own', 1, value);
    Reflect.defineMetadata('of a property', 2, value, 'calls');
  };
  class Client {
    @CircuitBreaker() @Marked async get(id) {
      original.calls++;
      return id;
    }
  }
  const { service } = await provide(Client);
  await service.get(1);
  original.late = 'late';
  const read = (method) => [
    ['name', 'length', 'calls', 'twice', 'hidden', 'late', mark].map((key) => method[key]),
    [method.constructor.name, String(method), { ...method }.calls],
    [Reflect.getOwnMetadata('own', method), Reflect.getMetadata('of a property', method, 'calls')],
  ];
  expect(read(service.get)).toEqual(read(original));
  expect(read(service.get)[0]).toEqual(['get', 1, 1, 2, 'hidden', 'late', 'symbol']);
});

it('an async method is known as one through an aspect', async () => {
  @CircuitBreaker()
  class Client {
    async get() {}
  }
  @CircuitBreaker({ name: 'advised' })
  @OnAll(Aspect())
  class Advised {
    async get() {}
  }
  for (const type of [Client, Advised]) {
    const { service, registry } = await provide(type);
    registry.all()[0].forceOpen();
    await expect(service.get()).rejects.toMatchObject(OPEN);
  }
});
