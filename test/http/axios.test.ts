import { PassThrough } from 'node:stream';
import { HttpModule, HttpService } from '@nestjs/axios';
import { Controller, Get } from '@nestjs/common';
import axios from 'axios';
import { Circuit, guardAxios, InjectCircuit } from 'nestjs-circuit-breaker';
import { map } from 'rxjs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { boom, circuitWith, collect, outcomeOf } from '../support/circuit.js';
import { none, OPEN } from '../support/methods.js';
import { serve } from '../support/nest.js';
import { settle } from '../support/time.js';
import { server } from './server.js';

const QUEUE = { maxConcurrent: 1, maxQueued: 1 };
const create = (config = {}) => axios.create({ proxy: false, ...config });

describe('a guarded instance', () => {
  it('sends and answers as an unguarded one does', async () => {
    const { url, requests } = await server(500, 500);
    async function use(guard) {
      const instance = create({
        baseURL: url,
        params: { v: 1 },
        headers: { 'x-a': 'a', 'x-b': 'b' },
      });
      instance.interceptors.request.use((config) => (config.headers.delete('x-b'), config));
      guard(instance);
      const transformRequest = [(data) => `<${data}>`];
      const error = await outcomeOf(
        instance.post('a', 'body', { params: { q: 2 }, transformRequest }),
      );
      const { request, body } = requests.at(-1)!;
      const { config, response, message, code } = error;
      expect([axios.isAxiosError(error), response.config === config]).toEqual([true, true]);
      return [
        request.url,
        request.headers,
        body,
        message,
        code,
        response.data,
        config.adapter,
        config.transformResponse,
      ];
    }
    const { circuit } = circuitWith({ timeout: '1m' });
    expect(await use((instance) => guardAxios(instance, circuit))).toEqual(await use(vi.fn()));
    expect(circuit.snapshot().calls).toEqual({ ...none, failed: 1 });
  });

  it("counts a 500 that an interceptor recovers from, and that interceptor's second try once", async () => {
    const [{ url }, { circuit }] = [await server(500), circuitWith()];
    const instance = guardAxios(create(), circuit);
    instance.interceptors.response.use(null, (error) => instance(error.config));
    expect((await instance.get(url)).data).toEqual({ status: 200 });
    expect(circuit.snapshot().calls).toEqual({ ...none, failed: 1, succeeded: 1 });
  });

  it('guards an adapter that is given later', async () => {
    const { circuit } = circuitWith({ maxFails: 1 });
    const instance = guardAxios(create({ baseURL: 'http://crm.test' }), circuit);
    const adapter = vi.fn(
      async (config) => ({ status: 502, data: '1', headers: {}, config }) as any,
    );
    expect((await instance.get('/a', { adapter })).data).toBe(1);
    instance.defaults.adapter = adapter;
    await expect(instance.get('/a')).rejects.toMatchObject(OPEN);
  });

  it('keeps a refusal from transformResponse', async () => {
    const [{ url }, { circuit }] = [await server(), circuitWith()];
    circuit.forceOpen();
    const instance = guardAxios(create({ transformResponse: JSON.parse }), circuit);
    await expect(instance.get(url)).rejects.toMatchObject(OPEN);
  });

  it('is guarded once, by the latest circuit, and the log says so', async () => {
    const [{ url }, first, second] = [
      await server(),
      circuitWith(),
      circuitWith({ name: 'other' }),
    ];
    const instance = guardAxios(guardAxios(create(), first.circuit), first.circuit);
    await instance.get(url);
    await guardAxios(instance, second.circuit).get(url);
    expect([first, second].map(({ circuit }) => circuit.snapshot().calls.succeeded)).toEqual([
      1, 1,
    ]);
    expect([first.lines, second.lines]).toEqual([[], [expect.stringContaining('took over')]]);
  });

  it("stays guarded when its interceptors are ejected or cleared, which removes the user's", async () => {
    const [{ url }, first, second] = [await server(), circuitWith(), circuitWith()];
    const instance = guardAxios(create(), first.circuit);
    const [cleared, kept] = [vi.fn((config) => config), vi.fn((config) => config)];
    instance.interceptors.request.eject(0);
    await instance.get(url);
    instance.interceptors.request.eject(instance.interceptors.request.use(cleared));
    await instance.get(url);
    instance.interceptors.request.use(cleared);
    instance.interceptors.request.clear();
    instance.interceptors.request.use(kept);
    await instance.get(url);
    await guardAxios(instance, second.circuit).get(url);
    expect([cleared.mock.calls.length, kept.mock.calls.length]).toEqual([0, 2]);
    expect([first, second].map(({ circuit }) => circuit.snapshot().calls.succeeded)).toEqual([
      3, 1,
    ]);
  });

  it.each([
    [200, { validateStatus: (status) => status === 204 }],
    [304, {}],
    [200, { maxContentLength: 2 }],
    [200, { maxContentLength: 2, adapter: 'fetch' }],
    [200, { method: 'PUT', data: 'long', maxBodyLength: 2 }],
  ])('does not blame the host for a %d under %j', async (status, config) => {
    const [{ url }, { circuit }] = [await server(status), circuitWith()];
    await expect(guardAxios(create(config), circuit).request({ url, ...config })).rejects.toThrow();
    expect(circuit.snapshot().calls).toEqual({ ...none, ignored: 1 });
  });

  it("gives a refusal its request's config, for interceptors and not for logs", async () => {
    const [{ url }, { circuit }] = [await server(), circuitWith()];
    circuit.forceOpen();
    const error = await outcomeOf(guardAxios(create(), circuit).get(url));
    expect([error.code, error.config.url]).toEqual(['CIRCUIT_OPEN', url]);
    expect(Object.keys(error)).not.toContain('config');
  });

  it('sends a queued request as it was made', async () => {
    const [{ url, requests }, story] = [await server(), circuitWith(QUEUE)];
    const [ahead, params, data] = [story.start(), new URLSearchParams('page=1'), Buffer.from('1')];
    const answer = guardAxios(create(), story.circuit, { key: false }).put(url, data, { params });
    await settle();
    params.set('page', '2');
    data.fill('2');
    await Promise.all([ahead.succeed(), answer]);
    expect([requests[0].request.url, requests[0].body]).toEqual(['/?page=1', '1']);
  });

  it.each([
    ['queued', boom, { ignored: 1 }],
    ['refused', OPEN, { refused: 1 }],
  ])('outlives the error of an upload that is %s', async (how, error, counted) => {
    const [{ url, requests }, story] = [await server(), circuitWith(QUEUE)];
    const [ahead, body] = [story.start(), new PassThrough()];
    if (how === 'refused') story.circuit.forceOpen();
    const answer = outcomeOf(guardAxios(create(), story.circuit, { key: false }).put(url, body));
    await settle();
    body.destroy(boom);
    await settle();
    await ahead.succeed();
    expect([await answer, requests]).toMatchObject([error, []]);
    expect(story.circuit.snapshot().calls).toEqual({ ...none, succeeded: 1, ...counted });
  });

  it('must be axios', () => {
    expect(() => guardAxios({} as any, circuitWith().circuit)).toThrow('Give an axios instance');
  });
});

describe('HttpService', () => {
  it('gives its controller a clean 503 with Retry-After', async () => {
    const dependency = await server(500);
    @Controller()
    class Rates {
      constructor(
        private readonly http: HttpService,
        @InjectCircuit('rates') circuit: Circuit,
      ) {
        guardAxios(http, circuit);
      }
      @Get() get() {
        return this.http.get(dependency.url).pipe(map(({ data }) => data));
      }
    }
    const { url, lines } = await serve(
      'express',
      { imports: [HttpModule.register({ proxy: false })], controllers: [Rates] },
      { circuits: [{ name: 'rates', maxFails: 1 }] },
    );
    expect((await fetch(url)).status).toBe(500);
    const refusal = await fetch(url);
    expect([refusal.headers.get('retry-after'), await refusal.json()]).toEqual([
      '5',
      { statusCode: 503, message: 'Service temporarily unavailable', ...OPEN },
    ]);
    expect(lines).toEqual([expect.stringContaining('opened')]);
  });

  it('is cancelled by unsubscribing, in a request or in a wait, and that is no failure', async () => {
    const [{ url, requests }, { circuit, clock }] = [await server('hang', 500), circuitWith()];
    const http = guardAxios(new HttpService(create()), circuit, { retry: 3 });
    const hung = collect(http.get(url));
    await vi.waitFor(() => expect(requests).toHaveLength(1));
    hung.subscription.unsubscribe();
    await vi.waitFor(() => expect(circuit.snapshot().calls).toEqual({ ...none, ignored: 1 }));
    const waiting = collect(http.get(url));
    await vi.waitFor(() => expect(clock.timers).toBe(1));
    waiting.subscription.unsubscribe();
    await settle();
    expect(clock.timers).toBe(0);
  });

  it('of older versions cancels by a token alone', async () => {
    const [{ url, requests }, { circuit }] = [await server('hang'), circuitWith({ timeout: '1m' })];
    const source = axios.CancelToken.source();
    const result = outcomeOf(guardAxios(create(), circuit).get(url, { cancelToken: source.token }));
    await vi.waitFor(() => expect(requests).toHaveLength(1));
    source.cancel();
    expect([axios.isCancel(await result), circuit.snapshot().calls.ignored]).toEqual([true, 1]);
  });

  it('is warned of when it uses the global axios', () => {
    const { circuit, lines } = circuitWith();
    onTestFinished(() => axios.interceptors.request.clear());
    guardAxios(new HttpService(), circuit);
    expect(lines).toEqual([expect.stringContaining('HttpModule.register({})')]);
  });
});
