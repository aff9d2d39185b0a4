import { guardFetch } from 'nestjs-circuit-breaker';
import { expect, it, onTestFinished, vi } from 'vitest';
import { circuitWith, outcomeOf } from '../support/circuit.js';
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
