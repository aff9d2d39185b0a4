import { once } from 'node:events';
import { get } from 'node:http';
import { Socket } from 'node:net';
import { PassThrough, Readable, Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { HttpModule, HttpService } from '@nestjs/axios';
import { Controller, Get, Inject, Sse } from '@nestjs/common';
import { CircuitBreaker } from 'nestjs-circuit-breaker';
import { concat, defer, NEVER, of, retry, throwError } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { boom, collect, outcomeOf } from '../support/circuit.js';
import { methods, none } from '../support/methods.js';
import { serve } from '../support/nest.js';
import { httpServer } from '../support/network.js';
import { settle } from '../support/time.js';

const quiet = () => new Readable({ read: () => undefined });

describe('a stream that an async method gives', () => {
  it('decides the call, for HttpService and for an @Sse handler', async () => {
    const dependency = await httpServer((_, response) => response.writeHead(500).end());
    @Controller()
    class Api {
      constructor(@Inject(HttpService) private readonly http: HttpService) {}

      @Get('list') @CircuitBreaker({ name: 'list', maxFails: 2 }) async list() {
        return this.http.get(dependency, { proxy: false });
      }
      @Sse('feed') @CircuitBreaker({ name: 'feed' }) async feed() {
        return concat(
          of({ data: 'first' }),
          throwError(() => boom),
        );
      }
    }
    const { url, registry } = await serve('express', { imports: [HttpModule], controllers: [Api] });
    const statuses: number[] = [];
    for (let call = 0; call < 3; call++) statuses.push((await fetch(`${url}/list`)).status);
    await outcomeOf((await fetch(`${url}/feed`)).text());
    expect(statuses).toEqual([500, 500, 503]);
    expect(registry.get('feed').snapshot().calls).toEqual({ ...none, failed: 1 });
  });

  it.each([{}, { timeout: 100 }])(
    'is subscribed to again, not made again (%o)',
    async (options) => {
      const { service, circuit, calls } = await methods(options);
      const request = vi.fn(() => throwError(() => boom));
      const make = vi.fn(() => defer(request));
      expect(collect((await service.outer(make)).pipe(retry(1))).error).toBe(boom);
      collect(await circuit.execute(make));
      expect([make.mock.calls.length, request.mock.calls.length]).toEqual([2, 3]);
      expect(calls()).toEqual({ ...none, failed: 3 });
    },
  );

  it('shares one timeout with the method, and has its fallback', async () => {
    const { service, clock } = await methods({ timeout: 100 }, { fallback: (error) => error.code });
    const seen = collect(await service.outer(() => (clock.skip(60), NEVER)));
    clock.advance(40);
    expect(seen.values).toEqual(['CIRCUIT_TIMEOUT']);
  });

  it('decides the call as a generator too, but not as a page that can be iterated', async () => {
    const { service, calls } = await methods();
    async function* failing() {
      yield await Promise.reject(boom);
    }
    await expect((await service.outer(failing)).next()).rejects.toBe(boom);
    const page = { [Symbol.asyncIterator]: failing };
    expect(await service.outer(() => page)).toBe(page);
    expect(calls()).toEqual({ ...none, failed: 1, succeeded: 1 });
  });
});

describe.each(['untold', 'outer'])('a Readable from an %s method', (method) => {
  it.each([
    ['ends', (stream) => (stream.push(null), text(stream)), 'succeeded'],
    ['fails after data', (stream) => (stream.push('a'), text(stream.destroy(boom))), 'failed'],
    ['blames the caller', (stream) => text(stream.destroy({ status: 404 })), 'ignored'],
    ['is dropped before any data', (stream) => stream.destroy(), 'ignored'],
    [
      'is left by a break',
      async (stream) => {
        stream.push('a');
        for await (const chunk of stream) return chunk;
      },
      'succeeded',
    ],
    [
      'is piped to a client that hangs up',
      (stream) => {
        stream.push('a');
        const client = new Writable({ write: () => void client.destroy() });
        return pipeline(stream, client);
      },
      'succeeded',
    ],
    [
      'is aborted by a timeout',
      (stream) => {
        const signal = AbortSignal.abort(new DOMException('', 'TimeoutError'));
        return text(
          stream.destroy(Object.assign(new Error(), { code: 'ABORT_ERR', cause: signal.reason })),
        );
      },
      'failed',
    ],
  ])('that %s counts once', async (_, play, outcome) => {
    const { service, calls } = await methods();
    const stream = quiet();
    expect(await service[method](() => stream)).toBe(stream);
    expect(calls()).toEqual(none);
    await outcomeOf(play(stream));
    await settle();
    expect(calls()).toEqual({ ...none, [outcome]: 1 });
  });
});

describe('a Readable', () => {
  it('is not started, and is left as it was', async () => {
    const { service } = await methods();
    const read = vi.fn();
    const stream = service.untold(() => new Readable({ read }));
    await settle();
    stream.push('a');
    expect([read.mock.calls, stream.readableFlowing, stream.listenerCount('error')]).toEqual([
      [],
      null,
      0,
    ]);
    expect([Object.hasOwn(stream, 'push'), String(stream.read())]).toEqual([false, 'a']);
  });

  it('counts a response that breaks off, though nobody listens for errors', async () => {
    const url = await httpServer((_, response) => response.write('a', () => response.destroy()));
    const { service, calls } = await methods();
    (await service.outer(async () => (await once(get(url), 'response'))[0])).resume();
    await expect.poll(calls).toEqual({ ...none, failed: 1 });
  });

  it.each([
    [
      'hangs up',
      'succeeded',
      (response) =>
        pipeline(
          response,
          new Writable({
            write() {
              this.destroy();
            },
          }),
        ),
    ],
    [
      'breaks',
      'succeeded',
      async (response) => {
        for await (const chunk of response) return chunk;
      },
    ],
    [
      'fails two stages on',
      'succeeded',
      (response) =>
        pipeline(response, new PassThrough(), new Writable({ write: (_, __, done) => done(boom) })),
    ],
    [
      'is cut off',
      'failed',
      (response, cut) =>
        pipeline(response, new Writable({ write: (_, __, done) => (cut(), done()) })),
    ],
  ])('that is a response whose reader %s has %s', async (_, outcome, read: any) => {
    let cut;
    const url = await httpServer(
      (__, response) => ((cut = () => response.destroy()), response.write('a')),
    );
    const { service, calls } = await methods();
    await outcomeOf(
      read(await service.outer(async () => (await once(get(url), 'response'))[0]), cut),
    );
    await expect.poll(calls).toEqual({ ...none, [outcome]: 1 });
  });

  it("that is a plain stream does not count its destination's error", async () => {
    const { service, calls } = await methods();
    const full = new Writable({ write: (_, __, done) => done(boom) });
    const source = service.untold(quiet);
    source.push('a');
    await outcomeOf(pipeline(source, new PassThrough(), full));
    await settle();
    expect(calls()).toEqual({ ...none, succeeded: 1 });
  });

  it('gives its slot back when its destination goes without ending it', async () => {
    const { service, start } = await methods({ maxConcurrent: 1 });
    const source = service.untold(quiet);
    const client = source.pipe(new Writable({ highWaterMark: 1, write: () => undefined }));
    source.push('more than the client takes');
    await settle();
    expect(start().admitted).toBe(false);
    client.destroy();
    await settle();
    source.push('more');
    await settle();
    expect(start().admitted).toBe(true);
  });

  it("of the web's kind leaves its slot to the next call", async () => {
    const { service } = await methods({ maxConcurrent: 1 });
    const body = async () => text(await service.outer(() => new Response('a').body));
    expect([await body(), await body()]).toEqual(['a', 'a']);
  });

  it('is a probe until its first chunk, or for its lease if nobody reads it', async () => {
    const { service, circuit, toHalfOpen, clock } = await methods();
    await toHalfOpen();
    const stream = service.untold(() => new PassThrough());
    expect(circuit.state).toBe('half-open');
    stream.write('a');
    expect([circuit.state, clock.timers]).toEqual(['closed', 0]);
    await toHalfOpen();
    service.untold(quiet);
    clock.advance(10_000);
    expect(circuit.state).toBe('closed');
  });

  it('holds a slot while it is read, and none while nobody reads it', async () => {
    const { service, start } = await methods({ maxConcurrent: 1, timeout: 100 });
    service.untold(quiet);
    await settle();
    const read = service.untold(quiet);
    await settle();
    read.resume();
    await settle();
    expect(start().admitted).toBe(false);
    read.push(null);
    await settle();
    expect(start().admitted).toBe(true);
  });

  it('is judged by isFailureResult as a whole, and may be over already', async () => {
    const { service, calls } = await methods({
      isFailureResult: ({ statusCode }) => statusCode === 500,
    });
    await text(service.untold(() => Object.assign(Readable.from('a'), { statusCode: 500 })));
    const ended = Readable.from('a');
    await text(ended);
    service.untold(() => ended);
    expect(calls()).toEqual({ ...none, failed: 1, succeeded: 1 });
  });

  it('that is handed out again, or is a socket, is a plain value', async () => {
    const { service, calls } = await methods();
    const shared = quiet();
    for (let call = 0; call < 20; call++) service.untold(() => shared);
    await service.outer(() => new Socket());
    expect([shared.listenerCount('close'), calls().succeeded]).toEqual([1, 20]);
  });

  it("of the web's kind decides the call too, and stays unlocked", async () => {
    const { service, calls } = await methods();
    const [good, bad] = [(queue) => queue.close(), (queue) => queue.error(boom)].map((pull) =>
      service.untold(() => new ReadableStream({ pull }, { highWaterMark: 0 })),
    );
    await settle();
    expect([good.locked, calls()]).toEqual([false, none]);
    expect([await text(good), await outcomeOf(text(bad))]).toEqual(['', boom]);
    await settle();
    expect(calls()).toEqual({ ...none, succeeded: 1, failed: 1 });
  });
});
