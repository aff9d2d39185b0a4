import { getEventListeners } from 'node:events';
import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import type { HttpGuardOptions } from 'nestjs-circuit-breaker';
import { describe, expect, it, vi } from 'vitest';
import { circuitWith, outcomeOf } from '../support/circuit.js';
import { none, OPEN } from '../support/methods.js';
import { settle } from '../support/time.js';
import { httpServer } from '../support/network.js';
import { CLIENTS } from './clients.js';
import { server } from './server.js';

describe.each(Object.entries(CLIENTS))('%s', (_, create) => {
  function client(options?: HttpGuardOptions, circuitOptions = {}) {
    const story = circuitWith(circuitOptions);
    const send: (url, init?) => Promise<any> = create(story.circuit, options);
    return {
      ...story,
      send,
      calls: () => story.circuit.snapshot().calls,
      /** Passes the waits between attempts. */
      async sendThrough(url, init?) {
        const ticking = setInterval(() => story.clock.advance(1000), 2);
        return outcomeOf(send(url, init)).finally(() => clearInterval(ticking));
      },
    };
  }

  it.each([
    [200, 0],
    [404, 0],
    [408, 1],
    [429, 1],
    [500, 1],
    [503, 1],
  ])('hands over a %i whole, and counts %i failures', async (status, failed) => {
    const [{ url }, { send, calls }] = [await server(status), client()];
    const response = await send(url);
    expect([response.status, await text(response.body)]).toEqual([status, `{"status":${status}}`]);
    expect(calls()).toEqual({ ...none, failed, succeeded: 1 - failed });
  });

  it.each([
    [{ 'retry-after': '60' }, 1],
    [{ 'x-ratelimit-remaining': '0' }, 1],
    [{ 'x-ratelimit-remaining': '12' }, 0],
  ])('counts a 403 with %j as %i failures', async (headers, failed) => {
    const { url } = await server((response) => response.writeHead(403, headers).end());
    const { send, calls } = client();
    expect((await send(url)).status).toBe(403);
    expect(calls()).toEqual({ ...none, failed, succeeded: 1 - failed });
  });

  it.each(['http://[', 'http://', 'htp://127.0.0.1/'])(
    'counts the Location %s',
    async (location) => {
      const { url } = await server((response) => response.writeHead(302, { location }).end());
      const { send, calls } = client();
      await expect(send(url)).rejects.toThrow();
      expect(calls()).toEqual({ ...none, failed: 1 });
    },
  );

  it('gives each host a circuit of its own', async () => {
    const [sick, well] = [await server(500, 'reset'), await server()];
    const { send, circuit } = client({}, { maxFails: 2 });
    await send(sick.url);
    await outcomeOf(send(sick.url));
    await expect(send(sick.url)).rejects.toMatchObject(OPEN);
    expect([(await send(well.url)).status, sick.requests.length]).toEqual([200, 2]);
    expect([circuit.for(sick.host).state, circuit.state]).toEqual(['open', 'closed']);
  });

  it('takes its key from the request, from a keyed circuit, or has none', async () => {
    const { url } = await server(500, 500, 500);
    const key = (request) =>
      `${request.method} ${request.url.pathname} ${request.header('X-Tenant')}`;
    const [keyed, whole, one] = [{ key }, { key: false as const }, {}].map((each) =>
      client(each, { maxFails: 1 }),
    );
    await keyed.send(`${url}a`, { method: 'put', headers: { 'x-tenant': 'eu' } });
    await whole.send(url);
    await create(one.circuit.for('one'), undefined)(url);
    const circuits = [keyed.circuit.for('PUT /a eu'), whole.circuit, one.circuit.for('one')];
    expect(circuits.map(({ state }) => state)).toEqual(['open', 'open', 'open']);
  });

  it.each([
    ["the circuit's", {}, { timeout: 50 }],
    ['its own', { timeout: 50 }, { timeout: 5 }],
  ])('aborts the request on %s timeout', async (_, options, circuitOptions) => {
    const [{ url, requests }, { send, clock }] = [
      await server('hang'),
      client(options, circuitOptions),
    ];
    const result = outcomeOf(send(url));
    await vi.waitFor(() => expect(requests).toHaveLength(1));
    clock.advance(50);
    expect(await result).toMatchObject({ code: 'CIRCUIT_TIMEOUT', timeoutMs: 50 });
    await vi.waitFor(() => expect(requests[0].isClosed).toBe(true));
  });

  describe.each([null, '1m'])("the caller's signal, with timeout %s,", (timeout) => {
    it('aborts the request, which is not counted', async () => {
      const [{ url, requests }, { send, calls }] = [await server('hang'), client({ timeout })];
      const controller = new AbortController();
      const result = outcomeOf(send(url, { signal: controller.signal }));
      await vi.waitFor(() => expect(requests).toHaveLength(1));
      controller.abort();
      expect((await result).name).toMatch(/AbortError|CanceledError/);
      expect(calls()).toEqual({ ...none, ignored: 1 });
    });

    it('aborts a body that is being read', async () => {
      const [{ url }, { send }] = [await server('endless'), client({ timeout })];
      const controller = new AbortController();
      const reading = text((await send(url, { signal: controller.signal })).body);
      await settle();
      controller.abort();
      await expect(reading).rejects.toThrow();
    });
  });

  it('leaves no listener on a signal once the body is read', async () => {
    const [{ url }, { send }] = [await server(), client({ timeout: '1m' })];
    const { signal } = new AbortController();
    for (let call = 0; call < 20; call++) await text((await send(url, { signal })).body);
    await vi.waitFor(() => expect(getEventListeners(signal, 'abort')).toEqual([]));
  });

  it('retries a status and a lost connection, and closes the responses that it drops', async () => {
    const stuck = (response) => response.writeHead(503).write('never ends');
    const [{ url, requests }, { sendThrough }] = [
      await server(stuck, 'reset'),
      client({ retry: 3 }),
    ];
    expect([(await sendThrough(url)).status, requests.length]).toEqual([200, 3]);
    await vi.waitFor(() => expect(requests[0].isClosed).toBe(true));
  });

  it.each([
    ['text', () => 'a=1'],
    ['a Buffer', () => Buffer.from('a=1')],
    ['URLSearchParams', () => new URLSearchParams({ a: '1' })],
    ['a Blob', () => new Blob(['a=1'])],
  ])('sends %s whole again', async (_, body) => {
    const [{ url, requests }, { sendThrough }] = [await server(500), client({ retry: 2 })];
    await sendThrough(url, { method: 'PUT', body: body() });
    expect(requests.map((request) => request.body)).toEqual(['a=1', 'a=1']);
  });

  it('gives retry.if nothing of its own as this', async () => {
    const rule = vi.fn(() => false);
    const { url } = await server(500);
    await client({ retry: { attempts: 2, if: rule } }).sendThrough(url);
    expect(rule.mock.contexts).toEqual([undefined]);
  });

  const hasKey = (request) => request.header('idempotency-key') !== undefined;
  it.each<[string, HttpGuardOptions, () => object, number]>([
    ['a POST', {}, () => ({ method: 'POST', body: 'a' }), 1],
    ['a PATCH', {}, () => ({ method: 'PATCH' }), 1],
    ['a DELETE', {}, () => ({ method: 'DELETE' }), 2],
    [
      'a POST called idempotent',
      { idempotent: 'yes' as any },
      () => ({ method: 'POST', body: 'a' }),
      2,
    ],
    [
      'a POST with a key',
      { idempotent: hasKey },
      () => ({ method: 'POST', headers: { 'Idempotency-Key': 'k' } }),
      2,
    ],
    ['a POST with no key', { idempotent: hasKey }, () => ({ method: 'POST' }), 1],
    ['a GET whose rule throws', { idempotent: () => JSON.parse('{') }, () => ({}), 1],
    [
      'a stream',
      { idempotent: true },
      () => ({ method: 'PUT', body: Readable.from([Buffer.from('a')]) }),
      1,
    ],
  ])('sends %s as often as is safe', async (_, options, init, count) => {
    const [{ url, requests }, { sendThrough }] = [
      await server(500),
      client({ retry: 2, ...options }),
    ];
    expect((await sendThrough(url, init())).status).toBe(count === 1 ? 500 : 200);
    expect(requests).toHaveLength(count);
  });

  it.each([
    ['a URL that is none', () => ['not a url']],
    ['a header that is none', (url) => [url, { headers: { 'bad name': 'a' } }]],
  ])('does not count %s', async (_, request) => {
    const [{ url }, { send, calls }] = [await server(), client()];
    await expect(send(...(request(url) as [string]))).rejects.toThrow();
    expect(calls().failed).toBe(0);
  });

  const endless = () =>
    new Readable({
      read() {
        setImmediate(() => this.push('a'));
      },
    });

  it.each([
    ['whose file is missing', () => createReadStream('no such file')],
    [
      'whose own sender hangs up',
      () => {
        const body = endless();
        return body.once('data', () =>
          body.destroy(Object.assign(new Error('aborted'), { code: 'ECONNRESET' })),
        );
      },
    ],
  ])('does not count an upload %s', async (_, body) => {
    const [url, { send, calls }] = [await httpServer((request) => request.resume()), client()];
    // The stream may break before fetch listens to it, guarded or not.
    await expect(
      send(url, { method: 'POST', body: body().on('error', vi.fn()) }),
    ).rejects.toThrow();
    expect(calls()).toEqual({ ...none, ignored: 1 });
  });

  it.each(['destroy', 'resetAndDestroy'])(
    'counts an upload that the host ends by %s',
    async (end) => {
      const url = await httpServer((request) => request.once('data', () => request.socket[end]()));
      const [body, { send, calls }] = [endless(), client()];
      await expect(send(url, { method: 'POST', body })).rejects.toThrow();
      body.destroy();
      expect(calls()).toEqual({ ...none, failed: 1 });
    },
  );

  it('rejects when its caller aborts between attempts', async () => {
    const [{ url }, { send, clock }] = [await server(503), client({ retry: 2 })];
    const controller = new AbortController();
    const result = outcomeOf(send(url, { signal: controller.signal }));
    await vi.waitFor(() => expect(clock.timers).toBe(1));
    controller.abort();
    expect((await result).name).toMatch(/AbortError|CanceledError/);
  });

  it.each([
    [{ key: 'host' }, 'key cannot be "host". Give a function of the request, or false'],
    [{ retries: 3 }, 'Did you mean "retry"?'],
    [{ idempotent: 'POST' }, 'idempotent cannot be "POST"'],
  ])('refuses the options %j', (options: any, message) => {
    expect(() => client(options)).toThrow(message);
    expect(() => create('crm', undefined)).toThrow(
      'the circuit is "crm". Give one from @InjectCircuit()',
    );
  });
});
