import {
  Catch,
  Controller,
  Get,
  type MiddlewareConsumer,
  Module,
  Res,
  ServiceUnavailableException,
  UseFilters,
} from '@nestjs/common';
import { APP_FILTER, BaseExceptionFilter, HttpAdapterHost } from '@nestjs/core';
import {
  CircuitBreaker,
  CircuitBusyError,
  CircuitOpenError,
  CircuitTimeoutError,
  isCircuitError,
  setRetryAfter,
} from 'nestjs-circuit-breaker';
import { Observable, of } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { drive } from '../support/circuit.js';
import { PLATFORMS, serve } from '../support/nest.js';
import { deferred } from '../support/time.js';

@Catch()
class Teapot {
  constructor(private readonly host: HttpAdapterHost) {}

  catch(error, host) {
    this.host.httpAdapter.reply(host.switchToHttp().getResponse(), { mine: error.code }, 418);
  }
}

@Controller()
class Shop {
  @Get('promise') @CircuitBreaker('secret-name') async promise() {
    return 'ok';
  }
  @Get('observable') @CircuitBreaker('secret-name') observable(): Observable<string> {
    return of('ok');
  }
  @Get('sync') @CircuitBreaker('secret-name') sync(): string {
    return 'ok';
  }
  @Get('untold') @CircuitBreaker('secret-name') untold() {
    return of('ok');
  }
  @Get('filtered') @UseFilters(Teapot) @CircuitBreaker('secret-name') async filtered() {
    return 'ok';
  }
  @Get('hang') @CircuitBreaker({ timeout: 100, maxConcurrent: 1 }) async hang() {
    return deferred().promise;
  }
}

const root = { circuits: [{ name: 'secret-name', maxFails: 1 }] };

describe.each(PLATFORMS)('on %s', (platform) => {
  it.each(['promise', 'observable', 'sync', 'untold'])(
    'a refused %s answers 503 with Retry-After, and tells no secret',
    async (route) => {
      const { url, registry, clock, lines } = await serve(platform, { controllers: [Shop] }, root);
      await drive(registry.get('secret-name')).fail();
      clock.advance(2900);
      const response = await fetch(`${url}/${route}`);
      expect([response.status, response.headers.get('retry-after')]).toEqual([503, '3']);
      expect(await response.json()).toEqual({
        statusCode: 503,
        message: 'Service temporarily unavailable',
        code: 'CIRCUIT_OPEN',
      });
      expect(lines).toHaveLength(1);
    },
  );

  it('a busy circuit answers 503, and a timeout 504', async () => {
    const { url, clock } = await serve(platform, { controllers: [Shop] }, root);
    const hanging = fetch(`${url}/hang`);
    await vi.waitFor(() => expect(clock.timers).toBe(1));
    const busy = await fetch(`${url}/hang`);
    expect([busy.status, busy.headers.get('retry-after'), await busy.json()]).toMatchObject([
      503,
      '1',
      { code: 'CIRCUIT_BUSY' },
    ]);
    clock.advance(100);
    const late = await hanging;
    expect([late.status, late.headers.get('retry-after'), await late.json()]).toMatchObject([
      504,
      null,
      { code: 'CIRCUIT_TIMEOUT' },
    ]);
  });

  it('a refusal in middleware answers the same', async () => {
    @Module({ controllers: [Shop] })
    class Gate {
      configure(consumer: MiddlewareConsumer) {
        consumer
          .apply(() => {
            throw new CircuitOpenError('pay', 1500);
          })
          .forRoutes(Shop);
      }
    }
    const { url } = await serve(platform, { imports: [Gate] }, root);
    const response = await fetch(`${url}/sync`);
    expect([response.status, response.headers.get('retry-after')]).toEqual([503, '2']);
  });

  it.each(['APP_FILTER', 'useGlobalFilters', 'UseFilters'])(
    "the user's filter wins as %s",
    async (way) => {
      const providers = way === 'APP_FILTER' ? [{ provide: APP_FILTER, useClass: Teapot }] : [];
      const { url, registry } = await serve(
        platform,
        { controllers: [Shop], providers },
        root,
        (app) => {
          if (way === 'useGlobalFilters') {
            app.useGlobalFilters(new Teapot(app.get(HttpAdapterHost)));
          }
        },
      );
      registry.get('secret-name').forceOpen();
      const response = await fetch(`${url}/${way === 'UseFilters' ? 'filtered' : 'promise'}`);
      expect([response.status, await response.json()]).toEqual([418, { mine: 'CIRCUIT_OPEN' }]);
    },
  );
});

/** Leaves the reply to Nest, as Sentry's filter does. */
@Catch()
class Reporting extends BaseExceptionFilter {
  override catch(error, host) {
    setRetryAfter(error, host);
    super.catch(error, host);
  }
}

@Catch()
class Enveloping {
  constructor(private readonly host: HttpAdapterHost) {}

  catch(error, host) {
    setRetryAfter(error, host);
    const response = host.switchToHttp().getResponse();
    const body = { code: isCircuitError(error) ? error.code : 'OTHER' };
    this.host.httpAdapter.reply(response, body, error.getStatus());
  }
}

@Controller()
class Thrower {
  @Get('open') open() {
    throw new CircuitOpenError('pay', 2100);
  }
  @Get('busy') busy() {
    throw new CircuitBusyError('pay');
  }
  @Get('timeout') timeout() {
    throw new CircuitTimeoutError('pay', 100);
  }
  @Get('other') other() {
    throw Object.assign(new ServiceUnavailableException(), { retryAfterMs: 1000 });
  }
  @Get('started') started(@Res() response) {
    (response.raw ?? response).write('started');
    throw new CircuitBusyError('pay');
  }
  @Get('gated') gated() {
    return 'ok';
  }
}

@Module({ controllers: [Thrower] })
class Throwing {
  configure(consumer: MiddlewareConsumer) {
    consumer
      .apply(() => {
        throw new CircuitOpenError('pay', 1500);
      })
      .forRoutes('gated');
  }
}

describe.each(PLATFORMS)('a catch-all filter on %s', (platform) => {
  const start = (useClass) =>
    serve(platform, { imports: [Throwing], providers: [{ provide: APP_FILTER, useClass }] });

  it.each([Reporting, Enveloping])('sets Retry-After for refusals alone: %o', async (filter) => {
    const { url, lines } = await start(filter);
    const answers: unknown[] = [];
    for (const route of ['open', 'busy', 'gated', 'timeout', 'other']) {
      const response = await fetch(`${url}/${route}`);
      const { code = 'OTHER' }: any = await response.json();
      answers.push([response.status, response.headers.get('retry-after'), code]);
    }
    expect(answers).toEqual([
      [503, '3', 'CIRCUIT_OPEN'],
      [503, '1', 'CIRCUIT_BUSY'],
      [503, '2', 'CIRCUIT_OPEN'],
      [504, null, 'CIRCUIT_TIMEOUT'],
      [503, null, 'OTHER'],
    ]);
    expect(lines).toEqual([]);
  });

  it.each(['APP_FILTER', 'useGlobalFilters'])(
    'is named once if it drops the header, as %s',
    async (way) => {
      @Catch()
      class Forgetful extends BaseExceptionFilter {}
      const { url, lines } = await (way === 'APP_FILTER'
        ? start(Forgetful)
        : serve(platform, { imports: [Throwing] }, {}, (app) =>
            app.useGlobalFilters(new Forgetful(app.getHttpAdapter())),
          ));
      for (const route of ['other', 'timeout']) await fetch(`${url}/${route}`);
      expect(lines).toEqual([]);
      for (const route of ['open', 'busy', 'open']) await fetch(`${url}/${route}`);
      expect(lines).toEqual([expect.stringMatching(/^warn: Forgetful .* Call setRetryAfter/)]);
    },
  );

  it.each([
    [503, { 'Retry-After': '9' }],
    [200, {}],
  ])('is left in peace if it later answers %d with %o', async (status, headers) => {
    @Catch()
    class ByHand {
      catch(_error, host) {
        const response = host.switchToHttp().getResponse();
        setImmediate(() => (response.raw ?? response).writeHead(status, headers).end());
      }
    }
    const { url, lines } = await start(ByHand);
    expect((await fetch(`${url}/open`)).status).toBe(status);
    expect(lines).toEqual([]);
  });

  it('gets no error that it did not ask for', async () => {
    @Catch(CircuitBusyError)
    class OnlyBusy extends Teapot {}
    const { url } = await start(OnlyBusy);
    expect([(await fetch(`${url}/busy`)).status, (await fetch(`${url}/open`)).status]).toEqual([
      418, 503,
    ]);
  });

  it('can finish a response whose headers are sent', async () => {
    @Catch()
    class Finishing {
      catch(error, host) {
        const response = host.switchToHttp().getResponse();
        try {
          setRetryAfter(error, host);
        } finally {
          (response.raw ?? response).end(`, wait ${response.getHeader('retry-after')}`);
        }
      }
    }
    const { url } = await start(Finishing);
    expect(await (await fetch(`${url}/started`)).text()).toBe('started, wait undefined');
  });
});
