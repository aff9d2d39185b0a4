import { Controller, Get, Injectable, Logger, Scope, SetMetadata, UseGuards } from '@nestjs/common';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { Cron, ScheduleModule, SchedulerRegistry } from '@nestjs/schedule';
import { CircuitBreaker, Policy } from 'nestjs-circuit-breaker';
import { describe, expect, it, vi } from 'vitest';
import { boom, outcomeOf } from '../support/circuit.js';
import { application, provide, serve } from '../support/nest.js';

const names = (registry) => registry.all().map(({ name }) => name);

function clientClass() {
  @Injectable()
  class Client {
    host = 'a';

    @CircuitBreaker({ maxFails: 2 })
    async get() {
      throw boom;
    }

    viaThis() {
      return this.get();
    }
  }
  return Client;
}

async function codesOf(...instances) {
  const codes: string[] = [];
  for (const instance of instances) codes.push((await outcomeOf(instance.get())).code ?? 'ran');
  return codes;
}

describe('the forms', () => {
  it('name their circuits, which are listed before any call', async () => {
    class Forms {
      @CircuitBreaker() async bare() {
        throw boom;
      }
      @CircuitBreaker({ maxFails: 1 }) async options() {
        throw boom;
      }
      @CircuitBreaker('inPlace') async reference() {
        throw boom;
      }
      @CircuitBreaker({ name: 'inPlace', maxFails: 2 }) async named() {
        throw boom;
      }
      @CircuitBreaker(Policy.MaxConsecutiveFails, 1, '7s') async positional() {
        throw boom;
      }
      @CircuitBreaker('MAX_FAILS') async policyAlone() {
        throw boom;
      }
      @CircuitBreaker(process.env.UNSET_POLICY, '1') async unsetPolicy() {
        throw boom;
      }
    }
    const { service, registry } = await provide(Forms);
    expect(names(registry)).toEqual([
      'inPlace',
      'Forms.bare',
      'Forms.options',
      'Forms.positional',
      'Forms.policyAlone',
      'Forms.unsetPolicy',
    ]);
    for (const method of [
      'bare',
      'options',
      'reference',
      'named',
      'positional',
      'policyAlone',
      'unsetPolicy',
    ]) {
      await outcomeOf(service[method]());
    }
    expect(registry.all().map((circuit) => circuit.snapshot().retryAfterMs)).toEqual([
      5000, 0, 5000, 7000, 0, 5000,
    ]);
  });

  it('can be stacked', async () => {
    class Stacked {
      @CircuitBreaker({ name: 'outer' })
      @CircuitBreaker({ name: 'inner', maxFails: 1 })
      async get() {
        throw boom;
      }
    }
    const { service, registry } = await provide(Stacked);
    expect(await codesOf(service, service)).toEqual(['ran', 'CIRCUIT_OPEN']);
    expect(registry.get('outer').snapshot().calls).toMatchObject({ failed: 1, ignored: 1 });
  });

  it('belong on instance methods', () => {
    class Target {
      field = 1;
    }
    const decorate = CircuitBreaker() as any;
    expect(() => decorate(Target)).toThrow(
      '@CircuitBreaker() on Target: the class has no method to guard',
    );
    expect(() => decorate(Target.prototype, 'field')).toThrow('on Target.field');
    expect(() => decorate(Target, 'make', { value: vi.fn() })).toThrow('on Target.make');
    expect(() => decorate(Target.prototype, 'size', { get: vi.fn() })).toThrow('on Target.size');
  });
});

describe('the method', () => {
  it('keeps this, arguments, name and length, and shows no binding', async () => {
    class Greeter {
      greeting = 'hi';
      @CircuitBreaker() greet(name, ...rest): string {
        return [this.greeting, name, ...rest].join(' ');
      }
    }
    const { service } = await provide(Greeter);
    expect(service.greet('a', 1, 2)).toBe('hi a 1 2');
    expect([service.greet.name, service.greet.length]).toEqual(['greet', 1]);
    expect(JSON.stringify(service)).toBe('{"greeting":"hi"}');
    expect(service).toStrictEqual(new Greeter());
  });

  it("keeps other decorators' work, in any order", async () => {
    const deny = { canActivate: () => false };
    @Controller()
    class Both {
      @Get('above') @SetMetadata('role', 'a') @CircuitBreaker() above() {
        return 'above';
      }
      @CircuitBreaker() @Get('below') @SetMetadata('role', 'b') below() {
        return 'below';
      }
      @CircuitBreaker() @UseGuards(deny) @Get('guarded') guarded() {
        return 'no';
      }
    }
    @Injectable()
    class Jobs {
      @OnEvent('ping') @CircuitBreaker('jobs') first() {
        return 1;
      }
      @CircuitBreaker('jobs') @OnEvent('ping') second() {
        return 2;
      }
      @Cron('0 0 1 1 *', { name: 'one' }) @CircuitBreaker('jobs') third() {
        return 3;
      }
      @CircuitBreaker('jobs') @Cron('0 0 1 1 *', { name: 'two' }) fourth() {
        return 4;
      }
    }
    const imports = [EventEmitterModule.forRoot(), ScheduleModule.forRoot()];
    const { url, app, registry } = await serve(
      'express',
      { imports, controllers: [Both], providers: [Jobs] },
      { circuits: [{ name: 'jobs' }] },
    );
    const statuses = await Promise.all(
      ['above', 'below', 'guarded'].map(async (path) => (await fetch(`${url}/${path}`)).status),
    );
    expect(statuses).toEqual([200, 200, 403]);
    expect(
      [Both.prototype.above, Both.prototype.below].map((method) =>
        Reflect.getMetadata('role', method),
      ),
    ).toEqual(['a', 'b']);
    expect(registry.get('Both.below').snapshot().calls.succeeded).toBe(1);
    await app.get(EventEmitter2).emitAsync('ping');
    for (const job of app.get(SchedulerRegistry).getCronJobs().values()) await job.fireOnTick();
    expect(registry.get('jobs').snapshot().calls.succeeded).toBe(4);
  });
});

describe('instances', () => {
  describe.each([false, true])('with another application running: %s', (hasNeighbour) => {
    it.each<[string, (Client) => any]>([
      ['singleton', (Client) => ({ useClass: Client })],
      ['request-scoped', (Client) => ({ useClass: Client, scope: Scope.REQUEST })],
      ['transient', (Client) => ({ useClass: Client, scope: Scope.TRANSIENT })],
      ['useFactory', (Client) => ({ useFactory: async () => new Client() })],
      ['useValue', (Client) => ({ useValue: new Client() })],
      ['frozen', (Client) => ({ useValue: Object.freeze(new Client()) })],
    ])(
      "of a %s provider share their application's circuit, with no init()",
      async (_, provider) => {
        const Client = clientClass();
        const neighbour = hasNeighbour ? await provide(Client) : undefined;
        const { module, registry } = await application({
          providers: [{ provide: 'client', ...provider(Client) }],
        });
        const instances = await Promise.all([1, 2, 3].map(() => module.resolve('client')));
        expect(await codesOf(...instances)).toEqual(['ran', 'ran', 'CIRCUIT_OPEN']);
        expect(registry.get('Client.get').state).toBe('open');
        if (neighbour) {
          expect(await codesOf(neighbour.service, instances[0])).toEqual(['ran', 'CIRCUIT_OPEN']);
        }
      },
    );
  });

  it('are guarded on this.other(), in constructors and hooks, and when detached', async () => {
    @Injectable()
    class Eager {
      constructor() {
        this.ping();
      }
      onModuleInit() {
        this.ping();
      }
      onApplicationShutdown() {
        this.ping();
      }
      @CircuitBreaker() ping(): number {
        return 1;
      }
    }
    const { module, registry, service } = await provide(Eager);
    const before = registry.get('Eager.ping').snapshot().calls.succeeded;
    await module.init();
    const { ping } = service;
    ping();
    await module.close();
    expect(registry.get('Eager.ping').snapshot().calls.succeeded - before).toBe(3);
  });

  it('of each subclass have their own circuit', async () => {
    const Client = clientClass();
    class Stripe extends Client {}
    class Paypal extends Client {
      override get() {
        return super.get();
      }
    }
    const { module, registry } = await application({ providers: [Stripe, Paypal] });
    expect(names(registry)).toEqual(['Stripe.get']);
    const [stripe, paypal] = [module.get(Stripe), module.get(Paypal)];
    await outcomeOf(stripe.viaThis());
    expect(await codesOf(stripe, stripe, paypal)).toEqual(['ran', 'CIRCUIT_OPEN', 'ran']);
    expect(names(registry)).toEqual(['Stripe.get', 'Paypal.get']);
  });

  it('of two classes with one name share nothing', async () => {
    const [One, Other] = [clientClass(), clientClass()];
    const { module, registry, lines } = await application({ providers: [One, Other] });
    expect(await codesOf(module.get(One), module.get(One), module.get(Other))).toEqual([
      'ran',
      'ran',
      'ran',
    ]);
    expect(names(registry)).toEqual(['Client.get', 'Client.get#2']);
    expect(lines[0]).toContain('the next is "Client.get#2"');
  });

  it('made by hand join the only running application, and the next one after it', async () => {
    const client = new (clientClass())();
    for (let round = 0; round < 2; round++) {
      const { module, registry } = await application();
      await codesOf(client);
      expect(registry.get('Client.get').snapshot().fails).toBe(1);
      await module.close();
    }
  });

  it('with no application have circuits of their own, and one warning for the class', async () => {
    const warn = vi.spyOn(Logger.prototype, 'warn');
    class Alone extends clientClass() {
      @CircuitBreaker('definedElsewhere') named(): number {
        return 1;
      }
    }
    const [one, other] = [new Alone(), new Alone()];
    expect(await codesOf(one, one, one, other)).toEqual(['ran', 'ran', 'CIRCUIT_OPEN', 'ran']);
    expect(one.named()).toBe(1);
    expect(
      warn.mock.calls.filter(([line]) => line.includes('Alone belongs to no application')),
    ).toHaveLength(1);
  });
});
