import { guardFetch } from 'nestjs-circuit-breaker';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { circuitWith, outcomeOf } from '../support/circuit.js';
import { liveHeap } from '../support/heap.js';
import { none } from '../support/methods.js';
import { httpServer } from '../support/network.js';
import { runOut } from '../support/retrying.js';
import { server } from './server.js';

it('passes its arguments on untouched when nothing needs a signal', async () => {
  const [response, init] = [new Response(), { method: 'POST' }];
  const send = vi.fn(async (..._: unknown[]) => response);
  expect(await guardFetch(circuitWith().circuit, { fetch: send })('/relative', init)).toBe(
    response,
  );
  expect(send.mock.calls[0][1]).toBe(init);
});

it('takes a Request, with its method, headers, body and signal', async () => {
  const { url, requests } = await server(500, 'hang');
  const { circuit, clock } = circuitWith({ timeout: '1m' });
  const send = guardFetch(circuit, { retry: 3, key: (request) => request.header('x-a') ?? 'none' });
  const put = new Request(url, { method: 'PUT', body: 'once', headers: { 'x-a': 'b' } });
  expect([(await send(put)).status, requests[0].body, clock.timers]).toEqual([500, 'once', 0]);
  expect(circuit.for('b').snapshot().fails).toBe(1);

  const controller = new AbortController();
  const result = outcomeOf(
    send(url, new Request(url, { method: 'DELETE', signal: controller.signal })),
  );
  await vi.waitFor(() => expect(requests[1]?.request.method).toBe('DELETE'));
  // A Request's signal stops following its controller once the Request is collected.
  liveHeap();
  controller.abort();
  expect((await result).name).toBe('AbortError');
});

it('waits for Retry-After', async () => {
  const { circuit, clock } = circuitWith();
  const busy = new Response(null, { status: 429, headers: { 'retry-after': '2' } });
  const send = vi.fn(async () => new Response()).mockResolvedValueOnce(busy);
  const result = guardFetch(circuit, { fetch: send, retry: 2 })('http://rates.test/');
  await runOut(clock);
  expect([(await result).status, clock.now()]).toEqual([200, 2000]);
});

it("can take the global fetch's place", async () => {
  const [{ url }, { circuit }] = [await server(), circuitWith()];
  vi.stubGlobal('fetch', guardFetch(circuit));
  onTestFinished(() => void vi.unstubAllGlobals());
  expect([(await fetch(url)).status, circuit.snapshot().calls.succeeded]).toEqual([200, 1]);
});

it('does not count a GET with a body', async () => {
  const [{ url }, { circuit }] = [await server(), circuitWith()];
  await expect(guardFetch(circuit)(url, { body: 'a' })).rejects.toThrow('cannot have body');
  expect(circuit.snapshot().calls.ignored).toBe(1);
});

it('keeps a referrer, and headers that can be read only once', async () => {
  const [{ url, requests }, { circuit }] = [await server(), circuitWith({ timeout: '1m' })];
  const send = guardFetch(circuit, { key: (request) => request.header('x-a') ?? 'none' });
  await send(new Request(url, { referrer: `${url}page` }));
  await send(url, { headers: new Map([['x-a', 'b']]).entries() as any });
  expect(requests.map(({ request }) => request.headers)).toMatchObject([
    { referer: `${url}page` },
    { 'x-a': 'b' },
  ]);
});

const form = (text: string) => {
  const body = new FormData();
  body.set('field', text);
  return body;
};

describe.each([
  ['a retry', {}, { retry: 2 }, [500]],
  ['a queued request', { maxConcurrent: 1, maxQueued: 1 }, {}, []],
])('%s goes out as it was when fetch was called', (_, options, own, replies) => {
  async function lastRequest(call: (send: typeof fetch, url: URL) => Promise<Response>) {
    const { url, requests } = await server(...replies);
    const story = circuitWith(options);
    const ahead = story.start();
    const answer = call(guardFetch(story.circuit, { ...own, key: false }), new URL('/first', url));
    await ahead.succeed();
    const ticking = setInterval(() => story.clock.advance(1000), 2);
    expect((await answer.finally(() => clearInterval(ticking))).status).toBe(200);
    const { request, body } = requests.at(-1)!;
    return { path: request.url, tag: request.headers.tag, method: request.method, body };
  }

  it.each<[() => any, (body) => unknown]>([
    [() => 'first', () => undefined],
    [() => Buffer.from('first'), (body) => body.fill(0)],
    [() => new TextEncoder().encode('first').buffer, (body) => new Uint8Array(body).fill(0)],
    [() => new URLSearchParams('first'), (body) => body.delete('first')],
    [() => form('first'), (body) => body.delete('field')],
  ])('with the body %s', async (make, spoil) => {
    const sent = await lastRequest((send, url) => {
      const init = { method: 'PUT', body: make() };
      const answer = send(url, init);
      spoil(init.body);
      Object.assign(init, { method: 'DELETE', body: 'second' });
      url.pathname = '/second';
      return answer;
    });
    expect(sent).toMatchObject({ path: '/first', method: 'PUT' });
    expect(sent.body).toContain('first');
  });

  it.each<[() => any, (headers) => unknown]>([
    [() => ({ tag: 'first' }), (headers) => (headers.tag = 'second')],
    [() => [['tag', 'first']], (headers) => (headers[0][1] = 'second')],
    [() => new Headers({ tag: 'first' }), (headers) => headers.set('tag', 'second')],
  ])('with the headers %s', async (make, spoil) => {
    const sent = await lastRequest((send, url) => {
      const headers = make();
      const answer = send(url, { headers });
      spoil(headers);
      return answer;
    });
    expect(sent.tag).toBe('first');
  });

  it("with a Request's headers", async () => {
    const sent = await lastRequest((send, url) => {
      const request = new Request(url, { headers: { tag: 'first' } });
      const answer = send(request);
      request.headers.set('tag', 'second');
      return answer;
    });
    expect(sent.tag).toBe('first');
  });
});

async function* upload(error?: Error) {
  yield Buffer.from('a');
  if (error) throw error;
}

const post = (body, headers = {}) => ({ method: 'POST', duplex: 'half', body, headers });
function lockedStream() {
  const stream = new ReadableStream();
  stream.getReader();
  return stream;
}
const diskError = () => Object.assign(new Error('disk'), { code: 'EIO', syscall: 'read' });

it.each<[string, () => any, ((url: string) => string)?]>([
  ['transfer-encoding', () => post('a', { 'transfer-encoding': 'chunked' })],
  ['expect', () => post('a', { expect: '100-continue' })],
  ['upgrade', () => ({ headers: { upgrade: 'h2c' } })],
  ['a wrong length', () => post('a', { 'content-length': '9' })],
  ['a mistyped scheme', () => ({}), (url) => url.replace('http', 'htp')],
  ['a generator that throws', () => post(upload(diskError()))],
  ['a web stream that breaks', () => post((ReadableStream as any).from(upload(diskError())))],
  ['a stream that is in use', () => post(lockedStream())],
  ['a stream that a redirect needs again', () => post(upload())],
  ['a redirect that it forbids', () => ({ redirect: 'error' })],
])('does not blame the host for %s', async (_, init, address = (url) => url) => {
  const url = await httpServer((request, response) => {
    request.resume().on('end', () => response.writeHead(307, { location: '/' }).end());
  });
  const { circuit } = circuitWith();
  await expect(guardFetch(circuit)(address(url), init())).rejects.toThrow();
  expect(circuit.snapshot().calls).toEqual({ ...none, ignored: 1 });
});

it.each([() => upload(), () => (ReadableStream as any).from(upload())])(
  'sends the upload %s whole, and blames the host that drops it',
  async (body) => {
    const [{ url, requests }, { circuit }] = [await server('reset'), circuitWith()];
    await expect(guardFetch(circuit)(url, post(body()) as any)).rejects.toThrow();
    expect([requests[0].body, circuit.snapshot().calls.failed]).toEqual(['a', 1]);
  },
);

it('neither blames the host nor retries for an answer that fails its integrity', async () => {
  const [{ url, requests }, { circuit }] = [await server(200), circuitWith()];
  const guarded = guardFetch(circuit, { retry: 3 });
  await expect(guarded(url, { integrity: 'sha256-AAAA' })).rejects.toThrow();
  expect([requests.length, circuit.snapshot().calls]).toEqual([1, { ...none, ignored: 1 }]);
});
