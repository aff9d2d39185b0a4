import { once } from 'node:events';
import { createRequire } from 'node:module';
import { ApolloDriver } from '@nestjs/apollo';
import { Catch, Controller, UseFilters, UseGuards } from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import { GraphQLModule, Query, Resolver } from '@nestjs/graphql';
import { ClientProxyFactory, GrpcMethod, MessagePattern, Transport } from '@nestjs/microservices';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway, WsException } from '@nestjs/websockets';
import { CircuitBreaker, setRetryAfter } from 'nestjs-circuit-breaker';
import { firstValueFrom, throwError } from 'rxjs';
import { io } from 'socket.io-client';
import { describe, expect, it, onTestFinished } from 'vitest';
import { outcomeOf } from '../support/circuit.js';
import { application, serve } from '../support/nest.js';
import { freePort, postJson } from '../support/network.js';

const { WebSocket } = createRequire(import.meta.url)('ws');
const root = { circuits: [{ name: 'shop' }] };
const details = { statusCode: 503, code: 'CIRCUIT_OPEN', retryAfterMs: 5000 };
const payload = { status: 'error', message: 'Service temporarily unavailable', ...details };

@Catch()
class Mine {
  catch(error, host) {
    setRetryAfter(error, host);
    if (host.getType() === 'ws') host.switchToWs().getClient().emit('exception', 'mine');
    return throwError(() => 'mine');
  }
}

describe.each(['standalone', 'hybrid', 'hybrid with inheritAppConfig'])(
  'a TCP client of a %s microservice',
  (kind) => {
    async function refusalFrom(
      pattern,
      { providers = [] as any[], classFilters = [] as any[] } = {},
    ) {
      @Controller()
      @UseFilters(...classFilters)
      class Orders {
        @MessagePattern('above') @CircuitBreaker('shop') async above() {
          return 1;
        }
        @CircuitBreaker('shop') @MessagePattern('below') async below() {
          return 1;
        }
        @MessagePattern('filtered') @UseFilters(Mine) @CircuitBreaker('shop') async filtered() {
          return 1;
        }
      }
      const options = {
        transport: Transport.TCP,
        options: { host: '127.0.0.1', port: await freePort() },
      } as const;
      const metadata = { controllers: [Orders], providers };
      let registry;
      if (kind === 'standalone') {
        const context = await application(metadata, root);
        const microservice = context.module.createNestMicroservice({ ...options, logger: false });
        await microservice.listen();
        onTestFinished(() => microservice.close());
        ({ registry } = context);
      } else {
        ({ registry } = await serve('express', metadata, root, (app) => {
          app.connectMicroservice(options, { inheritAppConfig: kind !== 'hybrid' });
          return app.startAllMicroservices();
        }));
      }
      const client = ClientProxyFactory.create(options);
      onTestFinished(() => client.close());
      expect(await firstValueFrom(client.send(pattern, {}))).toBe(1);
      registry.get('shop').forceOpen();
      return outcomeOf(firstValueFrom(client.send(pattern, {})));
    }

    it.each(['above', 'below'])(
      'gets the code and the wait (pattern %s the decorator)',
      async (pattern) => {
        expect(await refusalFrom(pattern)).toEqual(payload);
      },
    );

    it("gets the answer of the handler's own filter", async () => {
      expect(await refusalFrom('filtered')).toBe('mine');
    });

    it("gets the answer of the class's filter", async () => {
      expect(await refusalFrom('above', { classFilters: [Mine] })).toBe('mine');
    });

    // Nest gives a hybrid's microservice no global filter unless it inherits them.
    if (kind === 'hybrid') return;
    it('gets the answer of a global filter', async () => {
      expect(
        await refusalFrom('above', { providers: [{ provide: APP_FILTER, useClass: Mine }] }),
      ).toBe('mine');
    });
  },
);

it('a gRPC client gets UNAVAILABLE', async () => {
  @Controller()
  class Shop {
    @GrpcMethod('Shop', 'Buy') @CircuitBreaker('shop') async buy() {
      return {};
    }
  }
  const protoPath = `${import.meta.dirname}/shop.proto`;
  const options = {
    transport: Transport.GRPC,
    options: { package: 'shop', protoPath, url: `127.0.0.1:${await freePort()}` },
  } as const;
  const { module, registry } = await application({ controllers: [Shop] }, root);
  const microservice = module.createNestMicroservice({ ...options, logger: false });
  await microservice.listen();
  onTestFinished(() => microservice.close());
  const client = ClientProxyFactory.create(options);
  onTestFinished(() => client.close());
  registry.get('shop').forceOpen();
  const error = await outcomeOf(firstValueFrom(client.getService<any>('Shop').buy({})));
  expect(error).toMatchObject({
    code: 14,
    details: 'CIRCUIT_OPEN: Service temporarily unavailable',
  });
});

describe('a WebSocket client', () => {
  const entangling = {
    canActivate(context) {
      const data = context.switchToWs().getData();
      data.self = data;
      return true;
    },
  };

  @WebSocketGateway()
  class Gateway {
    @SubscribeMessage('buy') @CircuitBreaker('shop') async buy() {
      return 1;
    }
    @SubscribeMessage('circular') @UseGuards(entangling) @CircuitBreaker('shop') async circular() {
      return 1;
    }
    @SubscribeMessage('own') own() {
      throw new WsException('no');
    }
    @SubscribeMessage('filtered') @UseFilters(Mine) @CircuitBreaker('shop') async filtered() {
      return 1;
    }
  }

  async function overSocketIo() {
    const { url, registry } = await serve('express', { providers: [Gateway] }, root);
    registry.get('shop').forceOpen();
    const socket = io(url, { transports: ['websocket'], reconnection: false });
    onTestFinished(() => void socket.close());
    return (event, ...data) =>
      new Promise<any>((resolve) => socket.emit(event, ...data).once('exception', resolve));
  }

  it.each([
    ['an object', { id: 7 }],
    ['null', null],
    ['an upload', { files: [{ content: Buffer.from('abc') }] }],
  ])("on Socket.IO gets the code, the wait and Nest's own cause for %s", async (_, data) => {
    const ask = await overSocketIo();
    const { cause } = await ask('own', data);
    expect(await ask('buy', data)).toEqual({
      ...payload,
      cause: cause && { ...cause, pattern: 'buy' },
    });
  });

  it('on Socket.IO is answered when a guard has made its message circular', async () => {
    const ask = await overSocketIo();
    expect(await ask('circular', {})).toEqual(payload);
  });

  // The message stands where HTTP has its response.
  it("on Socket.IO gets the answer of the handler's own filter, whatever it sent", async () => {
    const ask = await overSocketIo();
    expect(await ask('filtered', { header: 'text' })).toBe('mine');
  });

  it.each([
    ['with the cause', '{"id":7}', { ...payload, cause: { pattern: 'buy', data: { id: 7 } } }],
    ['alone if its message is too deep', '['.repeat(20_000) + ']'.repeat(20_000), payload],
  ])('on ws gets the code and the wait, %s', async (_, json, data) => {
    const { url, registry } = await serve('express', { providers: [Gateway] }, root, (app) =>
      app.useWebSocketAdapter(new WsAdapter(app)),
    );
    registry.get('shop').forceOpen();
    const socket = new WebSocket(url.replace('http', 'ws'));
    onTestFinished(() => socket.terminate());
    await once(socket, 'open');
    socket.send(`{"event":"buy","data":${json}}`);
    expect(JSON.parse(String((await once(socket, 'message'))[0]))).toEqual({
      event: 'exception',
      data,
    });
  });
});

it('a GraphQL client gets the code and the wait', async () => {
  @Resolver()
  class Prices {
    @Query(() => String) @CircuitBreaker('shop') async price() {
      return '1';
    }
  }
  const graphql = GraphQLModule.forRoot({
    driver: ApolloDriver,
    autoSchemaFile: true,
    includeStacktraceInErrorResponses: false,
  });
  const { url, registry } = await serve(
    'express',
    { imports: [graphql], providers: [Prices] },
    root,
  );
  const ask = async () => (await postJson(`${url}/graphql`, { query: '{ price }' })).json();
  expect(await ask()).toEqual({ data: { price: '1' } });
  registry.get('shop').forceOpen();
  expect(await ask()).toMatchObject({
    errors: [{ message: payload.message, extensions: details }],
  });
});
