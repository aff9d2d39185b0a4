import { EventEmitter } from 'node:events';
import { Readable } from 'node:stream';
import { Controller, Get, Injectable, Param, Scope } from '@nestjs/common';
import { CircuitBreaker, CircuitSignal, Policy, SkipCircuitBreaker } from 'nestjs-circuit-breaker';
import { defer, of, Subject } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { boom, collect, outcomeOf } from '../support/circuit.js';
import { none, OPEN } from '../support/methods.js';
import { application, PLATFORMS, provide, serve } from '../support/nest.js';
import { failing, hang, runOut, script } from '../support/retrying.js';
import { deferred, settle } from '../support/time.js';

class Base extends EventEmitter {
  async inherited(work) {
    return work();
  }
}

async function client(...decoratorArguments: any[]) {
  @((CircuitBreaker as any)(...decoratorArguments))
  class Crm extends Base {
    readonly hooks: string[] = [];
    async find(work) {
      return work();
    }
    async outer(work) {
      await settle();
      return `got ${await this.find(work)}`;
    }
    untold(work) {
      return work();
    }
    async *pages(work) {
      yield await work();
    }
    get ready() {
      return Promise.resolve('ready');
    }
    @SkipCircuitBreaker()
    async skipped() {
      return 'skipped';
    }
    @CircuitBreaker({ name: 'own', fallback: 'ownFallback' })
    async own(work) {
      return work();
    }
    async ownFallback() {
      return 'own fallback';
    }
    async cached() {
      return 'cached';
    }
    async onModuleInit() {
      this.hooks.push('init');
    }
    async onModuleDestroy() {
      await settle();
      this.hooks.push(await this.find(() => 'closed'));
    }
  }
  const app = await provide(Crm, { circuits: [{ name: 'crm' }] });
  const circuit = app.registry.get(app.registry.has('Crm') ? 'Crm' : 'crm');
  return { ...app, circuit, calls: () => circuit.snapshot().calls };
}

describe('a guarded class', () => {
  it('puts its methods, inherited ones too, on one circuit named after it', async () => {
    const { service, registry, circuit } = await client({ maxFails: 4 });
    expect(registry.all().map(({ name }) => name)).toEqual(['crm', 'own', 'Crm']);
    await outcomeOf(service.find(failing()));
    await outcomeOf(service.inherited(failing()));
    await outcomeOf(service.untold(failing()));
    await outcomeOf(service.pages(failing()).next());
    expect(circuit.state).toBe('open');
    await expect(service.inherited(script())).rejects.toMatchObject(OPEN);
    expect(await new Base().inherited(script())).toBe('ok');
  });

  it.each([[['crm']], [[Policy.Adaptive]], [[Policy.MaxFails, 2, '1s']]])(
    'takes the form %j',
    async (args) => {
      const { service, calls, registry } = await client(...args);
      await Promise.all([service.find(script()), service.inherited(script())]);
      expect(calls().succeeded).toBe(2);
      expect(registry.all().length).toBe(args[0] === 'crm' ? 2 : 3);
    },
  );

  it('lets synchronous helpers pass uncounted, even while open', async () => {
    const { service, circuit, calls, lines } = await client({ timeout: '1s', retry: 2 });
    const listener = vi.fn();
    for (const state of ['reset', 'forceOpen']) {
      circuit[state]();
      expect([service.untold(() => 1), service.untold(() => ({ id: 1 }))]).toEqual([1, { id: 1 }]);
      expect(() => service.untold(() => JSON.parse('{'))).toThrow(SyntaxError);
      expect(service.once('event', listener).emit('event')).toBe(true);
    }
    expect([calls(), listener.mock.calls.length]).toEqual([none, 2]);
    expect(lines.filter((line) => line.startsWith('error'))).toEqual([]);
  });

  it('runs a method of unknown kind once to find out, and then refuses it in kind', async () => {
    const { service, circuit } = await client();
    circuit.forceOpen();
    const work = script();
    expect(await service.untold(work)).toBe('ok');
    await expect(service.untold(work)).rejects.toMatchObject(OPEN);
    expect(work).toHaveBeenCalledOnce();
  });

  it('does not let a cold Observable through to find out', async () => {
    const { service, circuit } = await client();
    circuit.forceOpen();
    expect(collect(service.untold(() => defer(() => of(1)))).error).toMatchObject(OPEN);
  });

  it('gives that first call its timeout, signal and retries', async () => {
    const signals: AbortSignal[] = [];
    @CircuitBreaker({ timeout: 50, retry: 2 })
    class Slow {
      get(@CircuitSignal() signal?: AbortSignal) {
        return signals.push(signal!) === 1 ? hang() : Promise.resolve('ok');
      }
    }
    const { service, clock } = await provide(Slow);
    const result = service.get();
    await runOut(clock);
    expect([await result, signals.map(({ aborted }) => aborted)]).toEqual(['ok', [true, false]]);
  });

  it('still hands over that first result when its key cannot be made', async () => {
    const { service } = await client({
      key: (work) => (vi.isMockFunction(work) ? JSON.parse('{') : 'a'),
    });
    expect(await service.untold(script())).toBe('ok');
    await expect(service.untold(script())).rejects.toThrow(SyntaxError);
  });

  it("counts a stream, and not a method's answer from its cache", async () => {
    const { service, calls, circuit } = await client();
    await service.untold(script());
    expect(service.untold(() => 'from the cache')).toBe('from the cache');
    expect(calls()).toEqual({ ...none, succeeded: 1, ignored: 1 });
    circuit.forceOpen();
    await expect(service.untold(script())).rejects.toMatchObject(OPEN);
    circuit.reset();
    service
      .untold(() => new Readable())
      .on('error', vi.fn())
      .destroy(boom);
    await settle();
    expect(calls().failed).toBe(1);
  });

  it('leaves hooks, accessors, fallbacks and skipped methods alone', async () => {
    const { service, circuit, module, calls } = await client({ fallback: 'cached' });
    circuit.forceOpen();
    await module.init();
    const results = [service.ready, service.skipped(), service.cached(), service.ownFallback()];
    expect(await Promise.all(results)).toEqual(['ready', 'skipped', 'cached', 'own fallback']);
    expect([service.hooks, calls()]).toEqual([['init'], none]);
  });

  it('refuses no call while a shutdown hook runs', async () => {
    const { service, circuit, module } = await client();
    circuit.forceOpen();
    await module.close();
    expect(service.hooks).toEqual(['closed']);
    await expect(service.find(script())).rejects.toMatchObject(OPEN);
  });

  it("gives way to a method's own decorator", async () => {
    const { service, circuit, calls, registry } = await client();
    circuit.forceOpen();
    expect(await service.own(failing())).toBe('own fallback');
    expect([calls(), registry.get('own').snapshot().fails]).toEqual([none, 1]);
  });

  it('counts methods that call each other once, and falls back for the outermost', async () => {
    const { service, calls } = await client({ fallback: 'cached' });
    expect(await service.outer(failing())).toBe('cached');
    expect([await service.outer(script()), calls().failed]).toEqual(['got ok', 1]);
  });

  it('gives a decorated subclass one circuit for all that it has', async () => {
    @CircuitBreaker({ maxFails: 1 })
    class Parent {
      async get(work) {
        return work();
      }
      async put(work) {
        return work();
      }
      @SkipCircuitBreaker() async ping() {
        return 'pong';
      }
    }
    @CircuitBreaker({ maxFails: 2 })
    class Child extends Parent {
      override async put(work) {
        return super.put(work);
      }
    }
    const { service, registry, lines } = await provide(Child);
    await outcomeOf(service.get(failing()));
    expect(registry.get('Child').state).toBe('closed');
    await outcomeOf(service.put(failing()));
    expect(registry.all().map((circuit) => circuit.snapshot())).toMatchObject([
      { name: 'Child', state: 'open', calls: { failed: 2 } },
    ]);
    expect([await service.ping(), lines.length]).toEqual(['pong', 1]);
  });

  it('does not time what a start-up hook calls, and guards what that goes on to call', async () => {
    const [connection, tick] = [deferred(), deferred()];
    @CircuitBreaker({ timeout: 50 })
    class Poller {
      async onModuleInit() {
        void this.poll();
        await this.get(connection.promise);
      }
      async poll() {
        await tick.promise;
        await this.get('ok');
        await hang();
      }
      async get(answer) {
        return answer;
      }
    }
    const { module, clock, registry } = await provide(Poller);
    const starting = module.init();
    await runOut(clock);
    connection.resolve();
    await starting;
    tick.resolve();
    await runOut(clock);
    expect(registry.get('Poller').snapshot().calls).toEqual({ ...none, succeeded: 1 });
  });

  it("hands over a Subject of the class's own events untouched", async () => {
    const { service, clock, calls } = await client({ timeout: 50 });
    const changes = new Subject().asObservable();
    expect(service.untold(() => changes)).toBe(changes);
    expect([calls(), clock.timers]).toEqual([none, 0]);
  });

  it('hands no stand-in to an inner call, however it is reached and however late', async () => {
    const reach = (crm) => crm.find(() => Promise.reject(boom));
    @CircuitBreaker({ name: 'crm', fallback: () => 'stand-in' })
    class Crm {
      async find(work) {
        return work();
      }
    }
    class Sync extends Crm {
      saved: unknown[] = [];
      @CircuitBreaker('crm') async copy() {
        await settle();
        this.saved.push(await reach(this));
      }
    }
    const first = await provide(Sync);
    await expect(first.service.copy()).rejects.toBe(boom);
    const later = await provide(Sync);
    for (let call = 0; call < 50; call++) await later.service.find(() => 'ok');
    await expect(later.service.copy()).rejects.toBe(boom);
    expect([first.service.saved, later.service.saved]).toEqual([[], []]);
  });

  it.each([[{ name: 'Reviews' }], [{}]])(
    'defines its circuit though every method has its own decorator: %j',
    async (options) => {
      @CircuitBreaker({ ...options, maxFails: 7 })
      class Reviews {
        @CircuitBreaker('Reviews', { retry: 3 }) async of() {
          return 'good';
        }
      }
      const { module, service, registry } = await provide(Reviews);
      await module.init();
      expect([await service.of(), registry.get('Reviews').options.maxFails]).toEqual(['good', 7]);
    },
  );

  it('knows the hooks of a subclass that has no decorator', async () => {
    @CircuitBreaker()
    class Client {
      async ask() {
        return 'asked';
      }
    }
    class Sub extends Client {
      answers: string[] = [];
      async onModuleInit() {
        this.answers.push(await this.ask());
      }
      async onModuleDestroy() {
        this.answers.push(await this.ask());
      }
    }
    const { module, service, registry } = await provide(Sub);
    registry.get('Sub').forceOpen();
    await module.init();
    await expect(service.ask()).rejects.toMatchObject(OPEN);
    await module.close();
    expect(service.answers).toEqual(['asked', 'asked']);
  });

  it('works without a module', async () => {
    @CircuitBreaker({ maxFails: 1 })
    class Alone extends Base {}
    const alone = new Alone();
    await outcomeOf(alone.inherited(failing()));
    await expect(alone.inherited(script())).rejects.toMatchObject(OPEN);
  });

  it.each(PLATFORMS)('may be a request-scoped controller on %s', async (platform) => {
    class Routes {
      @Get(':id') async get(@Param('id') id: string) {
        if (id === 'bad') throw boom;
        return id;
      }
    }
    @CircuitBreaker({ maxFails: 1 })
    @Controller({ scope: Scope.REQUEST })
    class Shop extends Routes {}
    const { url } = await serve(platform, { controllers: [Shop] });
    expect(await (await fetch(`${url}/7`)).text()).toBe('7');
    await fetch(`${url}/bad`);
    expect((await fetch(`${url}/7`)).headers.get('retry-after')).toBe('5');
  });
});

describe('mistakes', () => {
  it('are refused with their cause', async () => {
    class Twice extends Base {}
    CircuitBreaker()(Twice);
    expect(() => CircuitBreaker()(Twice)).toThrow('@CircuitBreaker() is on Twice twice');
    expect(() => (SkipCircuitBreaker() as any)(Twice)).toThrow('put it on an instance method');
    await expect(client({ returns: 'promise' })).rejects.toThrow('It describes one method');
    await expect(client({ fallback: 'cashed' })).rejects.toThrow('Did you mean "cached"?');
    await expect(client({ maxFails: 0 })).rejects.toThrow('Circuit "Crm": maxFails cannot be 0');
  });

  it('include a fallback whose helpers are guarded, which the log names', async () => {
    @CircuitBreaker('crm')
    class Rates {
      @CircuitBreaker('crm', { fallback: 'lastKnown' }) async rate() {
        return 1;
      }
      @CircuitBreaker({ fallback: 'lastKnown' }) async onAnotherCircuit() {
        return 1;
      }
      async lastKnown() {
        return [await this.pick(), await this.skipped(), await this.readCache()];
      }
      pick() {
        return this.readFile();
      }
      @SkipCircuitBreaker() async skipped() {
        return this.lastKnown();
      }
      async readCache() {
        return 1;
      }
      async readFile() {
        return 1;
      }
    }
    const { module, lines } = await provide(Rates, { circuits: [{ name: 'crm' }] });
    await module.init();
    expect(lines).toEqual([
      expect.stringContaining('on Rates.rate: its fallback calls readCache, readFile, which'),
    ]);
  });

  it('include a method that may get a stand-in because it is not async', async () => {
    @CircuitBreaker({ fallback: () => 'stand-in' })
    class Payments {
      charge() {
        return this.token().then((token) => this.format(token));
      }
      header() {
        return this.format('none');
      }
      format(token) {
        return `Bearer ${token}`;
      }
      async token() {
        return 'token';
      }
    }
    const { module, lines } = await provide(Payments);
    await module.init();
    expect(lines).toEqual([expect.stringContaining('methods inside charge may answer')]);
  });

  it('include arrow functions, which the log names', async () => {
    @CircuitBreaker({ fallback: 'cached' })
    @Injectable()
    class Arrows extends Base {
      readonly find = async () => 1;
      readonly cached = async () => 1;
      readonly injected = runOut;
    }
    expect((await provide(Arrows)).lines).toEqual([
      'warn: @CircuitBreaker on Arrows does not guard functions in properties: find. Write them as methods.',
    ]);
  });

  it.each<[any[], string | undefined]>([
    [[{ timeout: undefined }], 'Early.get: timeout is undefined'],
    [
      [{ window: { duration: undefined }, retry: undefined }],
      'window.duration, retry are undefined',
    ],
    [['crm', { timeout: undefined }], 'timeout is undefined'],
    [[Policy.MaxFails, undefined, undefined], 'maxFails, openInterval are undefined'],
    [[Policy.MaxFails, undefined, '1s'], undefined],
    [[{ timeout: null }], undefined],
    [[], undefined],
  ])('include an undefined option: %j', async (args, warning) => {
    class Early {
      @((CircuitBreaker as any)(...args)) async get() {
        return 1;
      }
    }
    const { module, lines } = await application(
      { providers: [Early] },
      { circuits: [{ name: 'crm' }] },
    );
    await module.init();
    const expected = expect.stringMatching(new RegExp(`^warn: .*${warning}.*forFeatureAsync`));
    expect(lines).toEqual(warning ? [expected] : []);
  });
});

describe("a method's own timeout", () => {
  async function crm(options = {}) {
    @CircuitBreaker('crm')
    class Crm {
      async request(work) {
        return work();
      }
      @CircuitBreaker('crm', { timeout: 10 }) async quick(work) {
        return work();
      }
      @CircuitBreaker('crm', { timeout: '30s' }) async report(work) {
        await settle();
        return this.request(work);
      }
      @CircuitBreaker('crm', { timeout: false }) async endless(work) {
        return this.request(work);
      }
    }
    const app = await provide(Crm, { circuits: [{ name: 'crm', timeout: 100, ...options }] });
    const after = (delay) => () =>
      new Promise((resolve) => app.clock.schedule(() => resolve('ok'), delay));
    return { ...app, after, circuit: app.registry.get('crm') };
  }

  it.each([
    ['request', 100],
    ['quick', 10],
    ['report', 30_000],
  ])(
    'of %s is %i ms, for the calls inside it too, and counts on the shared circuit',
    async (method, timeoutMs) => {
      const { service, clock, circuit } = await crm();
      const result = outcomeOf(service[method](hang));
      await runOut(clock);
      expect([(await result).timeoutMs, clock.now()]).toEqual([timeoutMs, timeoutMs]);
      expect([circuit.snapshot().fails, circuit.options.timeout]).toEqual([1, 100]);
    },
  );

  it('works on a circuit with none, and may be none', async () => {
    const [plain, timed] = [await crm({ timeout: null }), await crm()];
    const results = [
      outcomeOf(plain.service.quick(hang)),
      timed.service.endless(timed.after(50_000)),
    ];
    await Promise.all([runOut(plain.clock), runOut(timed.clock)]);
    expect(await Promise.all(results)).toMatchObject([{ timeoutMs: 10 }, 'ok']);
  });

  it('keeps a slow method from looking like a hang to the adaptive policy', async () => {
    const { service, clock, circuit, after, lines } = await crm({ policy: Policy.Adaptive });
    for (let second = 0; second < 40; second++) {
      void service.report(after(20_000));
      await settle();
      clock.advance(1000);
    }
    await runOut(clock);
    expect([circuit.snapshot().calls, lines]).toMatchObject([{ succeeded: 40, refused: 0 }, []]);
  });

  it('is refused on a synchronous method, where false is fine', async () => {
    const start = (timeout) => {
      class Sums {
        @CircuitBreaker('crm', { timeout }) add(): number {
          return 1;
        }
      }
      return provide(Sums, { circuits: [{ name: 'crm', timeout: 100 }] });
    };
    await expect(start(5)).rejects.toThrow('timeout cannot be 5. Sums.add is synchronous');
    expect((await start(false)).service.add()).toBe(1);
  });
});

it('a helper that hands back a promise that it was given stays a helper', async () => {
  @CircuitBreaker({ name: 'crm' })
  class Crm {
    required(value) {
      if (value === undefined) throw new TypeError('missing');
      return value;
    }
  }
  const { service, registry } = await provide(Crm);
  const given = Promise.resolve(1);
  expect(service.required(given)).toBe(given);
  expect(() => service.required(undefined)).toThrow('missing');
  registry.get('crm').forceOpen();
  expect(service.required(5)).toBe(5);
});
