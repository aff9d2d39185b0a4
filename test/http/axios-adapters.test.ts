import { HttpService } from '@nestjs/axios';
import axios from 'axios';
import { guardAxios, isCircuitError } from 'nestjs-circuit-breaker';
import { describe, expect, it, vi } from 'vitest';
import { boom, circuitWith, halfOpenCircuit, outcomeOf } from '../support/circuit.js';
import { none, OPEN } from '../support/methods.js';
import { VERSIONS } from './axios-versions.js';
import { server } from './server.js';

const WHOLE = { key: false } as const;
const fail = () => {
  throw boom;
};

describe.each(VERSIONS)('$name', ({ create, send, adapter, version }) => {
  describe.each(['before', 'after'])('with an interceptor from %s the guard', (order) => {
    function guarded(circuit, ...interceptor) {
      const instance = create();
      if (order === 'after') guardAxios(instance, circuit, WHOLE);
      instance.interceptors.request.use(...interceptor);
      return order === 'after' ? instance : guardAxios(instance, circuit, WHOLE);
    }

    const SYNC = { synchronous: true };
    it.each<[string, ...unknown[]]>([
      ['names an adapter', (config) => Object.assign(config, { adapter })],
      ['does so synchronously', (config) => Object.assign(config, { adapter }), null, SYNC],
      ['returns a new config', async (config) => ({ ...config, adapter: send })],
      ['gives a list', (config) => ({ ...config, adapter: [send, 'http'] })],
      ['closes over its config', (config) => ({ ...config, adapter: () => send(config) })],
      ['handles its own error', fail, () => undefined, SYNC],
    ])('counts and refuses when that %s', async (_, ...interceptor) => {
      const [{ url, requests }, { circuit }] = [
        await server(200, 500),
        circuitWith({ maxFails: 1 }),
      ];
      const instance = guarded(circuit, ...interceptor);
      expect((await instance.get(url)).data).toEqual({ status: 200 });
      await expect(instance.get(url)).rejects.toMatchObject({ response: { status: 500 } });
      await expect(instance.get(url)).rejects.toMatchObject(OPEN);
      expect(requests).toHaveLength(2);
      expect(circuit.snapshot().calls).toEqual({ ...none, succeeded: 1, failed: 1, refused: 1 });
    });

    it('counts once when that wraps the adapter which it finds', async () => {
      const [{ url }, { circuit }] = [await server(), circuitWith({ maxConcurrent: 1 })];
      const wrap = (config) => ({ ...config, adapter: (ready) => config.adapter(ready) });
      await guarded(circuit, wrap).get(url, { adapter: send });
      expect(circuit.snapshot().calls).toEqual({ ...none, succeeded: 1 });
    });

    it('is not closed by an answer that it makes up', async () => {
      const [{ url }, { circuit }] = [await server(), await halfOpenCircuit()];
      const hit = async (config) => ({ status: 200, data: '1', headers: {}, config });
      const instance = guarded(circuit, (config) =>
        config.url === '/hit' ? { ...config, adapter: hit } : config,
      );
      for (let call = 0; call < 5; call++) expect((await instance.get('/hit')).data).toBe(1);
      expect(circuit.state).toBe('half-open');
      for (let call = 0; call < 5; call++) await instance.get(url);
      expect(circuit.state).toBe('closed');
    });

    it("serves axios-cache-interceptor's hit while open", async () => {
      const { circuit } = circuitWith();
      circuit.forceOpen();
      const instance = guarded(circuit, async (config) => {
        config.transformResponse = undefined;
        config.adapter = async () => ({ config, data: 1, headers: {}, status: 200, cached: true });
        return config;
      });
      expect((await instance.get('/hit', { cache: {} })).data).toBe(1);
      expect(circuit.snapshot().calls).toEqual(none);
    });
  });

  it.each([{ cached: true }, { fromCache: true }, { request: { fromCache: true } }])(
    'does not count a response with %j',
    async (mark) => {
      const { circuit } = circuitWith();
      const cache = async (config) => ({ status: 200, headers: {}, config, ...mark });
      await guardAxios(create({ adapter: cache }), circuit).get('/a');
      expect(circuit.snapshot().calls).toEqual({ ...none, ignored: 1 });
    },
  );

  it.each([200, 500])('counts a shared %i once, and leaves it its own config', async (status) => {
    const [{ url }, { circuit }] = [await server(status), circuitWith({ timeout: '1h' })];
    let shared;
    const instance = create({ adapter: (config) => (shared ??= send(config)) });
    guardAxios(instance, circuit);
    await outcomeOf(instance.get(url, { caller: 'first' }));
    expect((await outcomeOf(instance.get(url, { caller: 'second' }))).config.caller).toBe('first');
    const counted = status === 200 ? 'succeeded' : 'failed';
    expect(circuit.snapshot().calls).toEqual({ ...none, [counted]: 1, ignored: 1 });
  });

  it.each(['refused', 'timed out', 'cancelled'])(
    'sends the config of a request that was %s again, once and parsed',
    async (how) => {
      const { url, requests } = await server(...(how === 'timed out' ? ['hang' as const] : []));
      const { circuit, clock } = circuitWith({ timeout: 50 });
      const instance = guardAxios(create(), circuit, WHOLE);
      if (how === 'refused') circuit.forceOpen();
      const signal = how === 'cancelled' ? AbortSignal.abort() : undefined;
      const answer = outcomeOf(instance.put(url, { a: 1 }, { signal }));
      if (how === 'timed out') await vi.waitFor(() => expect(requests).toHaveLength(1));
      clock.advance(50);
      const { config } = await answer;
      circuit.reset();
      const before = circuit.snapshot().calls.succeeded;
      if (signal) delete config.signal;
      expect((await instance.request(config)).data).toEqual({ status: 200 });
      expect(requests.at(-1)!.body).toBe('{"a":1}');
      expect(circuit.snapshot().calls.succeeded).toBe(before + 1);
    },
  );

  it("gives a refusal the shape of axios's errors, and logs none of it", async () => {
    const { circuit } = circuitWith();
    circuit.forceOpen();
    const instance = guardAxios(create({ headers: { authorization: 'secret' } }), circuit);
    const error = await outcomeOf(instance.get('/a'));
    const { status, data, headers, config } = error.response;
    expect([version.isAxiosError(error), isCircuitError(error)]).toEqual([true, true]);
    expect([status, data.code, headers.get('a')]).toEqual([503, OPEN.code, undefined]);
    expect(config).toBe(error.config);
    expect(JSON.stringify(error.getResponse())).toBe(JSON.stringify(data));
    expect(error.toJSON()).toMatchObject(OPEN);
    expect(JSON.stringify(error)).not.toContain('secret');
  });

  it.each([{}, { maxContentLength: 1000 }])(
    'counts a body that is cut off, under %j',
    async (config) => {
      const { url } = await server((response) =>
        response.writeHead(200, { 'content-length': 100 }).write('half', () => response.destroy()),
      );
      const { circuit } = circuitWith();
      await expect(guardAxios(create(config), circuit).get(url)).rejects.toThrow();
      expect(circuit.snapshot().calls).toEqual({ ...none, failed: 1 });
    },
  );

  it('does not count an unfinished body that is too long', async () => {
    const [{ url }, { circuit }] = [await server('endless'), circuitWith()];
    const instance = guardAxios(create({ maxContentLength: 2 }), circuit);
    await expect(instance.get(url)).rejects.toThrow('maxContentLength');
    expect(circuit.snapshot().calls).toEqual({ ...none, ignored: 1 });
  });

  const redirect = (location) => (response) => response.writeHead(302, { location }).end();

  it('counts a malformed Location', async () => {
    const [{ url }, { circuit }] = [await server(redirect('http://[')), circuitWith()];
    await expect(guardAxios(create(), circuit).get(url)).rejects.toThrow();
    expect(circuit.snapshot().calls).toEqual({ ...none, failed: 1 });
  });

  it.each([
    // Only the http adapter has the first, and only the other survives the second.
    adapter === 'http' ? { beforeRedirect: fail } : { validateStatus: fail },
    ...(adapter === 'http' ? [{ beforeRedirect: fail, adapter: send }] : []),
    { params: { a: 1 }, paramsSerializer: { serialize: fail } },
    { params: { a: 1 }, paramsSerializer: { encode: fail } },
    { adapter: 'htpp' },
  ])("neither counts nor retries the caller's own error in %o", async (config) => {
    const [{ url }, { circuit, clock }] = [await server(redirect('/b')), circuitWith()];
    const instance = guardAxios(create(), circuit, { retry: 3 });
    await expect(instance.get(url, config)).rejects.toThrow();
    expect([circuit.snapshot().calls, clock.timers]).toEqual([{ ...none, ignored: 1 }, 0]);
  });

  it('sends a form whole again', async () => {
    const [{ url, requests }, { circuit, clock }] = [await server(503), circuitWith()];
    const form = new FormData();
    form.set('field', 'first');
    const answer = guardAxios(create(), circuit, { retry: 2 }).putForm(url, form);
    await vi.waitFor(() => expect(clock.timers).toBe(1));
    form.set('field', 'second');
    clock.advance(60_000);
    await answer;
    const { request, body } = requests[1];
    const boundary = request.headers['content-type']!.split('boundary=')[1];
    expect(body).toContain(`name="field"\r\n\r\nfirst\r\n--${boundary}--`);
  });

  it('guards an instance of the class, which has no defaults', async () => {
    const [{ url }, { circuit }] = [await server(), circuitWith()];
    await guardAxios(new version.Axios({ proxy: false, adapter }), circuit).get(url);
    expect(circuit.snapshot().calls).toEqual({ ...none, succeeded: 1 });
  });
});

it('stays guarded when interceptors run in the order of their registration', async () => {
  const { circuit } = circuitWith();
  circuit.forceOpen();
  const transitional = { legacyInterceptorReqResOrdering: false };
  const [{ url }, instance] = [await server(), axios.create({ proxy: false, transitional })];
  guardAxios(instance, circuit);
  instance.interceptors.request.use((config) => ({ ...config, adapter: 'http' }));
  await expect(instance.get(url)).rejects.toMatchObject(OPEN);
});

it('refuses an axios from before 1.0', () => {
  const instance = axios.create();
  Object.assign(instance.interceptors.request, { clear: undefined });
  expect(() => guardAxios(new HttpService(instance), circuitWith().circuit)).toThrow(
    'Use axios 1.3.1 or later',
  );
});
