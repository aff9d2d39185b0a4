import { getEventListeners, once } from 'node:events';
import { PassThrough } from 'node:stream';
import { CircuitBreaker, CircuitSignal, withDeadline } from 'nestjs-circuit-breaker';
import { lastValueFrom, Observable, of } from 'rxjs';
import { expect, it, vi } from 'vitest';
import { outcomeOf } from '../support/circuit.js';
import { liveHeap } from '../support/heap.js';
import { provide } from '../support/nest.js';
import { httpServer } from '../support/network.js';
import { settle } from '../support/time.js';

class Files {
  @CircuitBreaker({ timeout: '1s' }) async get(work, @CircuitSignal() signal?: AbortSignal) {
    return work(signal);
  }
  @CircuitBreaker() watch(work, @CircuitSignal() signal?: AbortSignal): Observable<unknown> {
    return of(work(signal));
  }
}

const rejectWith = (response) => Promise.reject(Object.assign(new Error('500'), { response }));
const WAYS = {
  returned: (files, work, signal) => files.get(work, signal),
  emitted: (files, work, signal) => lastValueFrom(files.watch(work, signal)),
  thrown: (files, work, signal) => outcomeOf(files.get((own) => rejectWith(work(own)), signal)),
};

async function answeredWith(response, way = WAYS.returned) {
  const [{ service }, caller] = [await provide(Files), new AbortController()];
  let own!: AbortSignal;
  await way(service, (signal) => ((own = signal), response), caller.signal);
  return { own, caller, listeners: () => getEventListeners(caller.signal, 'abort').length };
}

it("a caller's signal aborts the body of a Response that the method returned", async () => {
  const url = await httpServer((_, response) => void response.write('never ends'));
  const [{ service }, caller] = [await provide(Files), new AbortController()];
  const response = await service.get((signal) => fetch(url, { signal }), caller.signal);
  caller.abort();
  await expect(response.text()).rejects.toMatchObject({ name: 'AbortError' });
});

const STREAMED = {
  fetch: () => new Response(new ReadableStream()),
  axios: () => ({ data: new PassThrough() }),
  S3: () => ({ Body: new PassThrough() }),
  events: () => ({ [Symbol.asyncIterator]: () => undefined }),
};

it.each(Object.keys(WAYS).flatMap((way) => Object.keys(STREAMED).map((name) => [way, name])))(
  'it reaches a response that was %s, in the shape of %s',
  async (way, name) => {
    const response = STREAMED[name]();
    const { own, caller } = await answeredWith(response, WAYS[way]);
    caller.abort(response);
    expect(own.reason).toBe(response);
  },
);

it('it lets go when the body ends', async () => {
  const [web, data] = [new Response('text'), new PassThrough().end()];
  const calls = [await answeredWith(web), await answeredWith({ data })];
  expect(calls.map(({ listeners }) => listeners())).toEqual([1, 1]);
  await Promise.all([web.text(), once(data.resume(), 'close')]);
  await settle();
  expect(calls.map(({ listeners }) => listeners())).toEqual([0, 0]);
});

it.each(Object.keys(STREAMED))('it lets go of a dropped response, as of %s', async (name) => {
  const [{ service }, { signal }] = [await provide(Files), new AbortController()];
  await service.get(STREAMED[name], signal);
  await vi.waitFor(() => {
    liveHeap();
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });
});

it.each([
  ['nothing', () => undefined],
  ['a parsed body', () => ({ data: { id: 1 } })],
  ['a body that is over', () => ({ body: new PassThrough().destroy() })],
  [
    'a getter that throws',
    () => ({
      get body() {
        throw new Error('Not loaded');
      },
    }),
  ],
])('it lets go at once of %s', async (_, response) => {
  const { own, caller, listeners } = await answeredWith(response());
  expect(listeners()).toBe(0);
  caller.abort();
  expect(own.aborted).toBe(false);
});

it.each([
  ['read', (response) => response.text()],
  ['dropped', () => undefined],
])('a deadline does not keep a response that is %s', async (_, use) => {
  const { service } = await provide(Files);
  const kept: WeakRef<object>[] = [];
  const get = async () => {
    const response = await service.get(() => service.get(() => new Response('body')));
    kept.push(new WeakRef(response.body));
    await use(response);
  };
  const areFreed = () => (liveHeap(), kept.every((body) => body.deref() === undefined));
  await withDeadline('1h', get);
  await expect.poll(areFreed).toBe(true);
  await withDeadline('1h', () => get().then(() => expect.poll(areFreed).toBe(true)));
});
