import { once } from 'node:events';
import { request } from 'node:http';
import { addAbortSignal, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { ApolloDriver } from '@nestjs/apollo';
import {
  Controller,
  Get,
  Injectable,
  Logger,
  Param,
  Post,
  Res,
  Sse,
  StreamableFile,
} from '@nestjs/common';
import { GraphQLModule, Query, Resolver } from '@nestjs/graphql';
import {
  ClientProxyFactory,
  ClientsModule,
  EventPattern,
  GrpcMethod,
  MessagePattern,
  Transport,
} from '@nestjs/microservices';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import {
  CircuitAttempt,
  CircuitBreaker,
  CircuitBreakerModule,
  CircuitSignal,
  Deadline,
  timeLeft,
  withDeadline,
  withoutDeadline,
} from 'nestjs-circuit-breaker';
import { concat, defer, firstValueFrom, map, NEVER, Observable, of, Subject } from 'rxjs';
import { io } from 'socket.io-client';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { boom, collect, outcomeOf } from '../support/circuit.js';
import { EXCEEDED } from '../support/deadlines.js';
import { none } from '../support/methods.js';
import { application, compile, PLATFORMS, provide, serve } from '../support/nest.js';
import { freePort, postJson } from '../support/network.js';
import { hang, runOut } from '../support/retrying.js';
import { deferred, settle } from '../support/time.js';
import { builder } from '../support/ways.js';

const BODY = { statusCode: 504, message: 'The deadline was exceeded', code: 'DEADLINE_EXCEEDED' };
const circuits = [{ name: 'cards' }];
const left = () => ({ left: timeLeft() ?? 'none' });

describe.each(PLATFORMS)('on %s', (platform) => {
  /** Routes that do what the test says. `started` has their first signal, once it is made. */
  async function shop(requests = {}) {
    const started = deferred<AbortSignal>();
    const story = { work: (): unknown => app.charge(), write: undefined as any };
    @Controller()
    class Plain {
      @Post('plain') plain() {
        return story.work();
      }
      @Post('own') @Deadline('2s') async own() {
        return story.work();
      }
      @Deadline('2s', { cancelOnDisconnect: true }) @Post('cancel') async cancel() {
        return story.work();
      }
      @Post('free') @Deadline(false, { cancelOnDisconnect: false }) free() {
        return story.work();
      }
      @Post('manual') manual(@Res() response) {
        (response.raw ?? response).write('first');
        void outcomeOf(app.charge());
      }
      @Post('rows') async rows(@Res() response) {
        await story.write(response.raw ?? response);
      }
      @Post('own-rows') @Deadline('1s') async ownRows(@Res() response) {
        await story.write(response.raw ?? response);
      }
      @Post('stream') stream(): Observable<unknown> {
        return story.work() as Observable<unknown>;
      }
      @Sse('events') events() {
        return story.work();
      }
    }
    @Controller('class')
    @Deadline('5s')
    class Limited {
      @Post('plain') plain() {
        return story.work();
      }
      @Post('own') @Deadline('7s') own() {
        return story.work();
      }
    }
    const served = await serve(platform, { controllers: [Plain, Limited] }, { circuits, requests });
    const cards = served.registry.get('cards');
    const app = {
      ...served,
      story,
      started: started.promise,
      calls: () => cards.snapshot().calls,
      charge: (work = ({ signal }): unknown => (started.resolve(signal), hang())) =>
        cards.execute(work),
      post: (path) => postJson(`${served.url}/${path}`, { a: 1 }, { connection: 'close' }),
      /** Returns the way to hang up. */
      connect(path, method = 'POST') {
        const headers = { 'content-type': 'application/json' };
        const client = request(`${served.url}/${path}`, { method, headers, agent: false });
        client.on('error', vi.fn()).end(method === 'POST' ? '{"a":1}' : undefined);
        return client;
      },
    };
    return app;
  }

  it.each([
    [{}, ['none', 2000, 'none', 5000, 7000]],
    [{ deadline: '1s' }, [1000, 2000, 'none', 5000, 7000]],
  ])('with requests %j, the nearest setting holds', async (requests, expected) => {
    const { story, post, clock } = await shop(requests);
    story.work = () => settle().then(left);
    const paths = ['plain', 'own', 'free', 'class/plain', 'class/own'];
    const answers = await Promise.all(paths.map(async (path) => (await post(path)).json()));
    expect([answers, clock.timers]).toEqual([expected.map((left) => ({ left })), 0]);
  });

  it.each(['plain', 'own', 'class/plain'])(
    'answers 504 at /%s, and aborts the call',
    async (path) => {
      const { post, started, clock } = await shop({ deadline: '1s' });
      const sent = post(path);
      const signal = await started;
      clock.advance(5000);
      const response = await sent;
      expect([response.status, await response.json(), signal.aborted]).toEqual([504, BODY, true]);
    },
  );

  it('charges no card after the 504, though the handler goes on much later', async () => {
    const { post, story, clock, charge } = await shop({ deadline: '1s' });
    const [reached, slow, result, card] = [deferred(), deferred(), deferred(), vi.fn()];
    story.work = async () => {
      reached.resolve();
      await slow.promise;
      result.resolve(await outcomeOf(charge(card)));
    };
    const sent = post('plain');
    await reached.promise;
    clock.advance(1000);
    expect((await sent).status).toBe(504);
    clock.advance(59_000);
    slow.resolve();
    expect([await result.promise, card.mock.calls]).toMatchObject([EXCEEDED, []]);
  });

  it.each([
    ['rows', { deadline: '1s' }, hang],
    ['own-rows', {}, hang],
    ['rows', {}, () => withDeadline('1s', hang)],
  ])('breaks off a response that /%s has begun, under %j', async (path, requests, rest) => {
    const { connect, story, clock } = await shop(requests);
    story.write = (response) => (response.write('one row'), rest());
    const [response] = await once(connect(path), 'response');
    clock.advance(1000);
    await expect(text(response)).rejects.toThrow('aborted');
  });

  it('closes a file that its handler gives too late', async () => {
    const { post, story, clock } = await shop({ deadline: '1s' });
    const [reached, slow, file] = [deferred(), deferred(), new Readable()];
    story.work = () => (reached.resolve(), slow.promise);
    const sent = post('plain');
    await reached.promise;
    clock.advance(1000);
    await sent;
    slow.resolve(new StreamableFile(file));
    await settle();
    expect(file.destroyed).toBe(true);
  });

  it("leaves a route's Observable", async () => {
    const { post, story, clock } = await shop({ deadline: '1s' });
    const source = new Subject();
    story.work = () => source;
    const sent = post('stream');
    await expect.poll(() => source.observed).toBe(true);
    clock.advance(1000);
    expect([(await sent).status, source.observed]).toEqual([504, false]);
  });

  it("does not end a stream of events at the module's deadline", async () => {
    const { url, story } = await shop({ deadline: '1s' });
    story.work = () => defer(() => of({ data: left() }));
    expect(await (await fetch(`${url}/events`)).text()).toContain('{"left":"none"}');
  });

  describe('a client that leaves', () => {
    it.each([
      ['cancel', {}],
      ['plain', { cancelOnDisconnect: true }],
      ['own', { cancelOnDisconnect: true }],
      ['manual', { cancelOnDisconnect: true, deadline: '1s' }],
    ])('cancels /%s under %j, uncounted and unlogged', async (path, requests) => {
      const logged = vi.spyOn(Logger.prototype, 'error');
      const { connect, started, calls } = await shop(requests);
      const client = connect(path);
      const signal = await started;
      await settle();
      expect(signal.aborted).toBe(false);
      client.destroy();
      await once(signal, 'abort');
      await settle();
      expect([signal.reason.code, calls()]).toEqual([
        'CLIENT_DISCONNECTED',
        { ...none, ignored: 1 },
      ]);
      expect(logged).not.toHaveBeenCalled();
    });

    it.each([
      ['writes', (response) => (response.write('one row'), hang())],
      ['pipes', (response, body) => void body.pipe(response)],
    ])('does not end the process of a handler that %s', async (_, write) => {
      const { connect, story, charge } = await shop({ cancelOnDisconnect: true });
      const body = new Readable({ read: vi.fn() });
      body.push('first');
      story.write = async (response) => {
        await charge(({ signal }) => ({ body: addAbortSignal(signal, body) }));
        await write(response, body);
      };
      const client = connect('rows');
      (await once(client, 'response'))[0].on('error', vi.fn());
      client.destroy();
      await expect.poll(() => body.closed).toBe(true);
      await settle();
    });

    it('cancels the calls behind a stream of events', async () => {
      const { connect, started, story, charge } = await shop({ cancelOnDisconnect: true });
      story.work = () =>
        concat(
          of({ data: 1 }),
          defer(() => charge()),
        );
      const client = connect('events', 'GET');
      const signal = await started;
      client.destroy();
      await expect.poll(() => signal.aborted).toBe(true);
    });

    it.each([
      ['own', {}],
      ['free', { cancelOnDisconnect: true }],
    ])('cancels nothing at /%s under %j', async (path, requests) => {
      const { connect, started, app } = await shop(requests);
      const accepted = once(app.getHttpServer(), 'connection');
      const client = connect(path);
      const [signal, [socket]] = [await started, await accepted];
      client.destroy();
      await once(socket, 'close');
      await settle();
      expect(signal.aborted).toBe(false);
    });

    it('does not stop a clean-up', async () => {
      const { connect, started, story, charge } = await shop();
      const refunded = deferred();
      story.work = () => charge().catch(() => withoutDeadline(() => charge(refunded.resolve)));
      const client = connect('cancel');
      await started;
      client.destroy();
      expect((await refunded.promise).signal.aborted).toBe(false);
    });

    it('does not cancel what goes on after its answer', async () => {
      const { post, started, story, charge, clock } = await shop({
        deadline: '1s',
        cancelOnDisconnect: true,
      });
      story.work = () => (void charge(), 'accepted');
      expect(await (await post('plain')).text()).toBe('accepted');
      await settle();
      clock.advance(5000);
      expect((await started).aborted).toBe(false);
    });
  });
});

it.each([{}, { deadline: '1s' }])(
  "gives a route's deadline to its pipes, under %j",
  async (requests) => {
    @Controller()
    class Home {
      @Get() @Deadline(100) get(@Param({ transform: left }) seen) {
        return seen;
      }
    }
    const { url } = await serve('express', { controllers: [Home] }, { requests });
    expect(await (await fetch(url)).json()).toEqual({ left: 100 });
  },
);

it('keeps the deadline of the request in which a ClientProxy connects from later callers', async () => {
  @Controller()
  class Remote {
    @MessagePattern('ping') ping() {
      return 1;
    }
  }
  const options = {
    transport: Transport.TCP,
    options: { host: '127.0.0.1', port: await freePort() },
  } as const;
  const imports = [ClientsModule.register([{ name: 'REMOTE', ...options }])];
  const { module, clock } = await application({ imports, controllers: [Remote] });
  const microservice = module.createNestMicroservice({ ...options, logger: false });
  await microservice.listen();
  onTestFinished(() => microservice.close());
  const ping = () => firstValueFrom(module.get('REMOTE').send('ping', {}).pipe(map(left)));
  const connected = deferred();
  void outcomeOf(withDeadline(100, () => ping().then(connected.resolve).then(hang)));
  await connected.promise;
  clock.advance(100);
  expect(await ping()).toEqual({ left: 'none' });
});

it('takes requests from async options', async () => {
  @Controller()
  class Home {
    @Get() get() {
      return { has: timeLeft() !== undefined };
    }
  }
  const useFactory = async () => ({ requests: { deadline: '1h' } });
  const module = await compile({
    imports: [CircuitBreakerModule.forRootAsync({ useFactory })],
    controllers: [Home],
  });
  const app = await module.createNestApplication({ logger: false }).init();
  onTestFinished(() => app.close());
  await app.listen(0, '127.0.0.1');
  expect(await (await fetch(await app.getUrl())).json()).toEqual({ has: true });
});

describe('other transports', () => {
  const expired = () => withDeadline(0, hang);
  const details = { statusCode: 504, code: 'DEADLINE_EXCEEDED' };

  async function connect(controller, options, root = {}) {
    const { module } = await application({ controllers: [controller] }, root);
    const microservice = module.createNestMicroservice({ ...options, logger: false });
    await microservice.listen();
    onTestFinished(() => microservice.close());
    const client: any = ClientProxyFactory.create(options);
    onTestFinished(() => client.close());
    return client;
  }

  it('TCP gets the code, and an event has no deadline', async () => {
    const event = deferred();
    @Controller()
    class Orders {
      @MessagePattern('late') late() {
        return expired();
      }
      @MessagePattern('left') left() {
        return left();
      }
      @EventPattern('event') event() {
        event.resolve(left());
      }
    }
    const options = {
      transport: Transport.TCP,
      options: { host: '127.0.0.1', port: await freePort() },
    };
    const client = await connect(Orders, options, {
      requests: { deadline: 900, cancelOnDisconnect: true },
    });
    const send = (pattern) => outcomeOf(firstValueFrom(client.send(pattern, {})));
    client.emit('event', {});
    expect([await send('late'), await send('left'), await event.promise]).toEqual([
      { status: 'error', ...BODY },
      { left: 900 },
      { left: 'none' },
    ]);
  });

  it('gRPC gets DEADLINE_EXCEEDED', async () => {
    @Controller()
    class Shop {
      @GrpcMethod('Shop', 'Buy') buy() {
        return expired();
      }
    }
    const options = {
      package: 'shop',
      protoPath: `${import.meta.dirname}/shop.proto`,
      url: `127.0.0.1:${await freePort()}`,
    };
    const client = await connect(Shop, { transport: Transport.GRPC, options });
    expect(await outcomeOf(firstValueFrom(client.getService('Shop').buy({})))).toMatchObject({
      code: 4,
    });
  });

  it('a WebSocket gets an exception event', async () => {
    const reached = deferred();
    @WebSocketGateway()
    @Deadline(100)
    class Gateway {
      @SubscribeMessage('buy') buy() {
        return (reached.resolve(), hang());
      }
    }
    const { url, clock } = await serve('express', { providers: [Gateway] });
    const socket = io(url, { transports: ['websocket'] }).emit('buy');
    onTestFinished(() => void socket.close());
    await reached.promise;
    clock.advance(100);
    expect(await new Promise((resolve) => socket.once('exception', resolve))).toMatchObject(BODY);
  });

  it('GraphQL gets extensions, and its client can leave', async () => {
    const started = deferred<AbortSignal>();
    @Resolver()
    class Shop {
      @Query(() => String) late() {
        return expired();
      }
      @Query(() => String)
      @Deadline(false, { cancelOnDisconnect: true })
      @CircuitBreaker()
      async slow(@CircuitSignal() signal) {
        return (started.resolve(signal), hang());
      }
    }
    const imports = [GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true })];
    const { url } = await serve('express', { imports, providers: [Shop] });
    const { errors }: any = await (await postJson(`${url}/graphql`, { query: '{ late }' })).json();
    expect(errors[0].extensions).toMatchObject(details);
    const client = request(`${url}/graphql`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
    });
    client.on('error', vi.fn()).end('{"query":"{ slow }"}');
    const signal = await started.promise;
    client.destroy();
    await expect.poll(() => signal.aborted).toBe(true);
  });
});

describe("@Deadline() on a provider's method", () => {
  it('covers the guard and its signal, in either order and under a class', async () => {
    const signals: AbortSignal[] = [];
    @CircuitBreaker('cards')
    class Cards {
      @Deadline(100) @CircuitBreaker('cards') async above(@CircuitSignal() signal?) {
        return (signals.push(signal), hang());
      }
      @CircuitBreaker('cards') @Deadline(100) async below(@CircuitSignal() signal?) {
        return (signals.push(signal), hang());
      }
      @Deadline(100) async ofClass(@CircuitSignal() signal?) {
        return (signals.push(signal), hang());
      }
    }
    const { service, clock, registry } = await provide(Cards, { circuits });
    const results = [service.above(), service.below(), service.ofClass()].map(outcomeOf);
    clock.advance(100);
    expect(await Promise.all(results)).toMatchObject([EXCEEDED, EXCEEDED, EXCEEDED]);
    expect([
      signals.map(({ aborted }) => aborted),
      registry.get('cards').snapshot().calls.failed,
    ]).toEqual([[true, true, true], 3]);
  });

  it('leaves a query builder for its caller to finish', async () => {
    const ran: unknown[] = [];
    class Users {
      @Deadline(100) remove() {
        const query = builder(async () => ran.push([...query.filters], timeLeft()));
        return query;
      }
    }
    const { service } = await provide(Users);
    const query: any = service.remove();
    await settle();
    await query.where('id = 1');
    expect(ran).toEqual([['id = 1'], 100]);
  });

  it("keeps the method's kind of result, also when no time is left", async () => {
    class Kinds {
      base = 1;
      @Deadline(100) sync(more): number {
        return this.base + more + timeLeft()!;
      }
      @Deadline(100) async promise() {
        return timeLeft();
      }
      @Deadline(100) stream(): Observable<unknown> {
        return concat(of(timeLeft()), NEVER);
      }
    }
    const { service, clock } = await provide(Kinds);
    const seen = collect(service.stream());
    expect([service.sync(2), service.sync.name, await service.promise()]).toEqual([
      103,
      'sync',
      100,
    ]);
    let late;
    await withDeadline(100, async () => {
      clock.skip(100);
      expect(() => service.sync(2)).toThrow('The deadline was exceeded');
      late = [await outcomeOf(service.promise()), collect(service.stream()).error];
    }).catch(vi.fn());
    clock.advance(0);
    expect([seen.values, seen.error, late]).toMatchObject([[100], EXCEEDED, [EXCEEDED, EXCEEDED]]);
  });
});

describe('a mistake is refused:', () => {
  const decorate =
    (...args: [any, any?]) =>
    () => {
      class Shop {
        @Deadline(...args) pay() {
          return 1;
        }
      }
      return Shop;
    };

  it.each<[[any, any?], RegExp]>([
    [[undefined], /@Deadline\(\) on Shop.pay: the duration cannot be undefined/],
    [[0], /or false to switch it off/],
    [['2s', { cancel: true }], /unknown option "cancel"/],
    [['2s', { cancelOnDisconnect: 'maybe' }], /cancelOnDisconnect cannot be "maybe"/],
  ])('@Deadline(%j)', (args, message) => {
    expect(decorate(...args)).toThrow(message);
  });

  it('a disconnect that no client could make', async () => {
    const providers = [decorate('2s', { cancelOnDisconnect: true })()];
    await expect(application({ providers })).rejects.toThrow(
      /Shop.pay: cancelOnDisconnect needs an HTTP client/,
    );
  });

  it('a class that has no routes', async () => {
    @Injectable()
    @Deadline('2s')
    class Shop {}
    await expect(provide(Shop)).rejects.toThrow(/Shop: the class is no controller/);
  });

  it("a module's wrong option", async () => {
    await expect(application({}, { requests: { deadline: 'soon' } })).rejects.toThrow(
      /requests.deadline cannot be "soon"/,
    );
  });
});

it('tells a method and a piece of work the number of their attempt', async () => {
  const seen: unknown[] = [];
  class Signer {
    @CircuitBreaker('cards', { retry: 3 }) async send(id, @CircuitAttempt() attempt?: number) {
      seen.push([id, attempt]);
      if (attempt !== 3) throw boom;
    }
    @CircuitBreaker('cards') async once(@CircuitAttempt() attempt?: number) {
      return attempt;
    }
  }
  const { service, clock, registry } = await provide(Signer, { circuits });
  void service.send('a');
  await runOut(clock);
  const work = ({ attempt }: any) => (attempt === 1 ? Promise.reject(boom) : attempt);
  const result = registry.get('cards').execute(work, { retry: 2 });
  await runOut(clock);
  expect([seen, await service.once(7), await result]).toEqual([
    [
      ['a', 1],
      ['a', 2],
      ['a', 3],
    ],
    1,
    2,
  ]);
});
