import type { ServerResponse } from 'node:http';
import { PassThrough, Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { guardFetch, withDeadline } from 'nestjs-circuit-breaker';
import { describe, expect, it, vi } from 'vitest';
import { outcomeOf } from '../support/circuit.js';
import { EXCEEDED, timed } from '../support/deadlines.js';
import { none } from '../support/methods.js';
import { httpServer } from '../support/network.js';
import { settle } from '../support/time.js';
import { CLIENTS } from './clients.js';
import { server } from './server.js';

const STALLED = { code: 'CIRCUIT_TIMEOUT', timeoutMs: 1000 };
const BUSY = { code: 'CIRCUIT_BUSY' };
const headersOnly = (response: ServerResponse) => response.flushHeaders();

describe.each(Object.entries(CLIENTS))('%s', (_, create) => {
  async function client(options = {}, guard = {}) {
    const story = await timed({ idleTimeout: 1000, ...options });
    const send: (url, init?) => Promise<any> = create(story.circuit, { key: false, ...guard });
    return {
      ...story,
      send,
      /** Reads to the end, with time passing whenever nothing else does. */
      async stall(body) {
        const ticking = setInterval(() => story.clock.advance(1000), 2);
        return outcomeOf(text(body)).finally(() => clearInterval(ticking));
      },
    };
  }

  it('fails a body that stalls, counts that and frees the connection', async () => {
    const [{ url, requests }, { send, stall, calls }] = [await server('endless'), await client()];
    const { body } = await send(url);
    expect(calls()).toEqual(none);
    expect([await stall(body), calls()]).toMatchObject([STALLED, { ...none, failed: 1 }]);
    await expect.poll(() => requests[0].isClosed).toBe(true);
  });

  it('counts a body that is cut', async () => {
    let open;
    const { url } = await server((response) => (open = response).write('first'));
    const { send, calls } = await client();
    const reading = outcomeOf(text((await send(url)).body));
    open.destroy();
    expect([await reading, calls()]).toEqual([expect.any(Error), { ...none, failed: 1 }]);
  });

  it('hands a large body over whole, and succeeds at its end', async () => {
    const bytes = Buffer.alloc(3_000_000, 'abcdefg');
    const [{ url }, { send, calls }] = [
      await server((response) => response.end(bytes)),
      await client(),
    ];
    expect((await buffer((await send(url)).body)).equals(bytes)).toBe(true);
    expect(calls()).toEqual({ ...none, succeeded: 1 });
  });

  it('holds a slot until the body ends', async () => {
    const open: ServerResponse[] = [];
    const keep = (response) => open.push(response) && response.write('first');
    const [{ url }, { send }] = [await server(keep, keep), await client({ maxConcurrent: 2 })];
    const bodies = [text((await send(url)).body), text((await send(url)).body)];
    expect(await outcomeOf(send(url))).toMatchObject(BUSY);
    open.forEach((response) => response.end());
    expect([await Promise.all(bodies), (await send(url)).status]).toEqual([
      ['first', 'first'],
      200,
    ]);
  });

  it('frees the slot of a body that nobody reads, which can still be read', async () => {
    let open;
    const { url } = await server((response) => (open = response).write('first'));
    const { send, pass, calls } = await client({ maxConcurrent: 1 });
    const { body } = await send(url);
    expect(await outcomeOf(send(url))).toMatchObject(BUSY);
    await pass(1000);
    await text((await send(url)).body);
    open.end();
    expect([await text(body), calls()]).toEqual(['first', { ...none, refused: 1, succeeded: 2 }]);
  });

  it('succeeds once a small body has come, read or not', async () => {
    const [{ url }, { send, calls }] = [await server(), await client()];
    await send(url);
    await expect.poll(calls).toEqual({ ...none, succeeded: 1 });
  });

  it('refuses no request that follows a small unread body', async () => {
    const [{ url }, { send }] = [await server(), await client({ maxConcurrent: 1 })];
    for (let request = 0; request < 5; request++) expect((await send(url)).status).toBe(200);
  });

  it.each([
    ['is still under way', 0, 0],
    ['has only just ended', 90, 0],
    ['ended at once', 1, 1],
  ])('judges a deadline that passes when an upload %s', async (_, endsAt, failed) => {
    const seen = { chunks: 0, hasEnded: false };
    const url = await httpServer((request) =>
      request.on('data', () => seen.chunks++).on('end', () => (seen.hasEnded = true)),
    );
    const [{ send, clock, calls }, body] = [await client(), new PassThrough()];
    const result = outcomeOf(withDeadline(100, () => send(url, { method: 'POST', body })));
    body.write('first');
    await expect.poll(() => seen.chunks).toBe(1);
    clock.advance(endsAt);
    if (endsAt) body.end();
    await expect.poll(() => seen.hasEnded).toBe(endsAt > 0);
    clock.advance(100 - endsAt);
    expect([await result, calls().failed]).toMatchObject([EXCEEDED, failed]);
  });

  it.each([
    ['headers', headersOnly],
    ['a first chunk', 'endless'],
  ] as const)('does not close the circuit on %s alone', async (_, reply) => {
    const { url } = await server(reply);
    const { send, stall, toHalfOpen, circuit } = await client({ openInterval: '1h' });
    await toHalfOpen();
    const { body } = await send(url);
    expect(circuit.state).toBe('half-open');
    await stall(body);
    expect(circuit.state).toBe('open');
  });

  it('closes it on a body that goes on flowing', async () => {
    let open;
    const { url } = await server((response) => (open = response).write('first'));
    const { send, toHalfOpen, circuit, pass } = await client();
    await toHalfOpen();
    const chunks = (await send(url)).body[Symbol.asyncIterator]();
    for (let chunk = 0; chunk < 4; chunk++) {
      await chunks.next();
      await pass(600);
      open.write('more');
    }
    expect(circuit.state).toBe('closed');
    await chunks.return();
  });

  it('closes it when the reader wants no more than the headers', async () => {
    const [{ url }, { send, toHalfOpen, circuit }] = [await server('endless'), await client()];
    await toHalfOpen();
    const { body } = await send(url);
    if (body instanceof Readable) body.destroy();
    else void body.cancel();
    await expect.poll(() => circuit.state).toBe('closed');
  });

  it("does not count the caller's abort of a body", async () => {
    const [{ url }, { send, calls }] = [await server('endless'), await client()];
    const controller = new AbortController();
    const reading = outcomeOf(text((await send(url, { signal: controller.signal })).body));
    controller.abort();
    expect([await reading, calls().failed]).toEqual([expect.any(Error), 0]);
  });

  it('retries a 503, whose body then holds no slot', async () => {
    const { url } = await server((response) => response.writeHead(503).write('down'));
    const { send, clock, calls } = await client({ maxConcurrent: 1 }, { retry: 2 });
    const sent = send(url);
    await vi.waitFor(() => expect(calls().failed).toBe(1));
    clock.advance(100);
    expect(await text((await sent).body)).toBe('{"status":200}');
  });

  describe('under a deadline', () => {
    it('aborts a request, with no signal given', async () => {
      const [{ url, requests }, { send, clock }] = [
        await server('hang'),
        await client({ idleTimeout: null }),
      ];
      let inner;
      const result = outcomeOf(withDeadline(100, async () => (inner = await outcomeOf(send(url)))));
      await expect.poll(() => requests.length).toBe(1);
      clock.advance(100);
      expect(JSON.stringify((await result).getResponse())).toBe(
        '{"statusCode":504,"message":"The deadline was exceeded","code":"DEADLINE_EXCEEDED"}',
      );
      await expect.poll(() => [inner, requests[0].isClosed]).toMatchObject([EXCEEDED, true]);
    });

    it.each([null, 1000])('aborts a body, with an idleTimeout of %s', async (idleTimeout) => {
      const [{ url, requests }, { send, clock, calls }] = [
        await server('endless'),
        await client({ idleTimeout }),
      ];
      let reading;
      void outcomeOf(withDeadline(100, async () => (reading = text((await send(url)).body))));
      await expect.poll(() => Boolean(reading)).toBe(true);
      clock.advance(100);
      expect([await outcomeOf(reading), calls().failed]).toEqual([expect.any(Error), 0]);
      await expect.poll(() => requests[0].isClosed).toBe(true);
    });

    it('leaves a body alone that is read after the deadline was met', async () => {
      let open;
      const { url } = await server((response) => (open = response).write('first'));
      const { send, clock } = await client({ idleTimeout: null });
      const { body } = await withDeadline(100, () => send(url));
      clock.advance(200);
      await settle();
      open.end();
      expect(await text(body)).toBe('first');
    });
  });
});

it("keeps all that fetch's response has, and so do its clones", async () => {
  const headers = { 'content-type': 'text/x-tea', 'set-cookie': ['a=1', 'b=2'] };
  const replies = [
    (response) => response.writeHead(302, { location: '/moved' }).end(),
    (response) => response.writeHead(799, 'Odd', headers).end('tea'),
  ];
  const { url } = await server(...replies, ...replies);
  const { circuit } = await timed({ idleTimeout: 1000 });
  const [plain, guarded] = [await fetch(url), await guardFetch(circuit)(url)];
  async function describeResponse(response: Response) {
    const { url, redirected, type, status, statusText, ok, bodyUsed } = response;
    const blob = await response.blob();
    const isFrozen =
      (await outcomeOf(Promise.resolve().then(() => response.headers.set('a', 'b')))) instanceof
      Error;
    const body = [blob.type, await blob.text(), response.bodyUsed];
    return [
      url,
      redirected,
      type,
      status,
      statusText,
      ok,
      bodyUsed,
      response.headers.getSetCookie(),
      isFrozen,
      body,
      response instanceof Response,
      Object.keys(response),
    ];
  }
  const [clone, expected] = [guarded.clone(), await describeResponse(plain)];
  expect([await describeResponse(guarded), await describeResponse(clone)]).toEqual([
    expected,
    expected,
  ]);
});

it('times the body of a response that a decorated method gives', async () => {
  const [{ url }, { service, clock, calls }] = [
    await server(headersOnly),
    await timed({ idleTimeout: 1000 }),
  ];
  const reading = outcomeOf((await service.outer(() => fetch(url))).text());
  await settle();
  clock.advance(1000);
  expect([await reading, calls().failed]).toMatchObject([STALLED, 1]);
});
