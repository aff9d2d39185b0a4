import axios from 'axios';
import { guardAxios, guardFetch, timeLeft, withDeadline } from 'nestjs-circuit-breaker';
import { describe, expect, it, vi } from 'vitest';
import { boom, outcomeOf } from '../support/circuit.js';
import { timed } from '../support/deadlines.js';
import { none } from '../support/methods.js';
import { hang } from '../support/retrying.js';
import { settle } from '../support/time.js';
import { CLIENTS } from './clients.js';
import { server } from './server.js';

describe.each(Object.entries(CLIENTS))('beforeAttempt of %s', (_, create) => {
  async function client(beforeAttempt, options = {}) {
    const story = await timed(options);
    const send: (url, init?) => Promise<any> = create(story.circuit, { retry: 2, beforeAttempt });
    return { ...story, send };
  }

  it('signs each attempt anew, from the request as it was made', async () => {
    const { url, requests } = await server(503);
    const { send, clock, calls } = await client(async (request) => {
      await settle();
      request.url.searchParams.append('try', String(request.attempt));
      request.setHeader(
        'X-Signature',
        `${request.method} ${request.body} ${request.header('x-signature')}`,
      );
      request.setHeader('X-Copy', request.header('X-SIGNATURE'));
      request.setHeader('x-secret', undefined);
    });
    const headers = { 'x-SIGNATURE': 'none', 'X-Secret': 'kept', 'x-other': 'same' };
    const sent = send(`${url}a?q=1`, { method: 'PUT', body: 'tea', headers });
    await expect.poll(() => calls().failed).toBe(1);
    clock.advance(100);
    expect((await sent).status).toBe(200);
    const told = requests.map(({ request: { url, headers }, body }) => [
      url,
      body,
      headers['x-signature'],
      headers['x-copy'],
      headers['x-secret'],
      headers['x-other'],
    ]);
    expect(told).toEqual(
      [1, 2].map((attempt) => [
        `/a?q=1&try=${attempt}`,
        'tea',
        'PUT tea none',
        'PUT tea none',
        undefined,
        'same',
      ]),
    );
    expect(headers['x-SIGNATURE']).toBe('none');
  });

  it('can pass on the time that is left', async () => {
    const { url, requests } = await server();
    const { send } = await client((request) => request.setHeader('x-timeout-ms', timeLeft()));
    await withDeadline(700, () => send(url));
    await send(url);
    expect(requests.map(({ request }) => request.headers['x-timeout-ms'])).toEqual([
      '700',
      undefined,
    ]);
  });

  it.each([
    [() => Promise.reject(boom), /boom/],
    [(request) => (request.url.pathname = '/other'), /only the query/],
    [(request) => (request.body = 'other'), /read only/],
    [(request) => request.setHeader('x-a', Promise.resolve()), /Await a promise first/],
    [(request) => request.setHeader('bad name', 'x'), /header/i],
  ])('fails the request uncounted and once, as by %s', async (hook, message) => {
    const [{ url, requests }, { send, calls }] = [await server(), await client(hook)];
    await expect(send(url)).rejects.toThrow(message);
    expect([requests, calls()]).toEqual([[], { ...none, ignored: 1 }]);
  });

  it('is within the timeout, which is then not held against the host', async () => {
    const hook = vi.fn(hang);
    const [{ url }, { send, clock, calls }] = [
      await server(),
      await client(hook, { timeout: 100 }),
    ];
    const sent = outcomeOf(send(url));
    await expect.poll(() => hook.mock.calls.length).toBe(1);
    clock.advance(100);
    expect([(await sent).code, calls()]).toEqual(['CIRCUIT_TIMEOUT', { ...none, ignored: 1 }]);
  });
});

it('changes the query of a Request, which keeps its body and headers', async () => {
  const [{ url, requests }, { circuit }] = [await server(), await timed()];
  const send = guardFetch(circuit, { beforeAttempt: ({ url }) => url.searchParams.set('at', '1') });
  await send(new Request(url, { method: 'POST', body: 'tea', headers: { 'x-a': 'b' } }));
  const [{ request, body }] = requests;
  expect([request.method, request.url, request.headers['x-a'], body]).toEqual([
    'POST',
    '/?at=1',
    'b',
    'tea',
  ]);
});

it('shows the very URL that axios sends for its params', async () => {
  const [{ url, requests }, { circuit }] = [await server(), await timed()];
  let seen;
  const beforeAttempt = ({ url }) => (seen = url.pathname + url.search);
  const client = guardAxios(axios.create({ baseURL: url, proxy: false }), circuit, {
    beforeAttempt,
  });
  await client.get('a?b=1', { params: { name: "O'Brien", list: [1, 2] } });
  expect([requests[0].request.url, seen]).toEqual([
    seen,
    expect.stringMatching(/^\/a\?b=1&name=O.*Brien&list/),
  ]);
});
