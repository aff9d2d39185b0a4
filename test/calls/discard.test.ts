import { EventEmitter } from 'node:events';
import { Socket } from 'node:net';
import { PassThrough, Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import axios from 'axios';
import { CircuitBreaker } from 'nestjs-circuit-breaker';
import { describe, expect, it, vi } from 'vitest';
import { server } from '../http/server.js';
import { boom, circuitWith, collect, outcomeOf } from '../support/circuit.js';
import { methods } from '../support/methods.js';
import { application, provide } from '../support/nest.js';
import { runOut, script } from '../support/retrying.js';
import { deferred, settle } from '../support/time.js';
import { WAYS } from '../support/ways.js';

const TIMEOUT = { code: 'CIRCUIT_TIMEOUT' };
const lease = () => ({ release: vi.fn() });

/** Times a call out, and only then gives it this outcome. */
async function late(outcome, options = {}, story = circuitWith({ timeout: 20 })) {
  const work = deferred();
  const result = outcomeOf(story.circuit.execute(() => work.promise, options));
  story.clock.advance(20);
  expect(await result).toMatchObject(TIMEOUT);
  work.resolve(outcome);
  await settle();
  return story.lines;
}

const rejection = (fields) => ({
  then: (_, reject) => reject(Object.assign(new Error('late'), fields)),
});

describe('a result that comes after its timeout', () => {
  it.each<[string, (stream) => unknown]>([
    ['a stream', (stream) => stream],
    ['a web stream', (stream) => PassThrough.toWeb(stream).readable],
    ["axios's response", (data) => ({ status: 200, data })],
    ["the AWS SDK's", (Body) => ({ Body })],
    ["Azure's", (readableStreamBody) => Object.create({ readableStreamBody })],
    ['a stream in an object', (file) => ({ file, type: 'text/csv' })],
    ['a stream in an array', (file) => [file]],
    ["an error's response", (data) => rejection({ response: { data } })],
    ["that of an error's cause", (Body) => rejection({ cause: { response: { Body } } })],
  ])('is closed, and may break unheard: %s', async (_, wrap) => {
    const stream = new PassThrough();
    expect(await late(wrap(stream))).toEqual([]);
    expect(stream.destroyed).toBe(true);
    expect(() => stream.listenerCount('error') || stream.emit('error', boom)).not.toThrow();
  });

  it.each([
    ['fetch', (url) => fetch(url)],
    ['axios', (url) => axios.get(url, { proxy: false, responseType: 'stream' })],
  ])('gives up the socket of %s', async (_, get) => {
    const { url, requests } = await server('endless');
    const response = await get(url);
    await late(response);
    await vi.waitFor(() => expect(requests[0].isClosed).toBe(true));
    expect(response.status).toBe(200);
  });

  it("is closed if it is a stream to write to, an iterator or an SDK's events", async () => {
    const [file, controller] = [new Writable(), new AbortController()];
    const iterator = { [Symbol.asyncIterator]: vi.fn(), next: vi.fn(), return: vi.fn() };
    await late(file);
    await late(iterator);
    await late({ [Symbol.asyncIterator]: vi.fn(), controller });
    expect([file.destroyed, controller.signal.aborted]).toEqual([true, true]);
    expect(iterator.return).toHaveBeenCalledOnce();
  });

  it.each([
    'an async method',
    'a promise',
    'an untyped promise',
    'from(promise)',
    'a generator',
    'a promise of a generator',
    'a builder',
  ])('is released once, from %s', async (way) => {
    const [{ service, clock }, work, held] = [await methods({ timeout: 20 }), deferred(), lease()];
    const result = outcomeOf(WAYS[way](service, () => work.promise));
    await settle();
    clock.advance(20);
    expect(await result).toMatchObject(TIMEOUT);
    work.resolve(held);
    await settle();
    expect(held.release).toHaveBeenCalledOnce();
  });

  it('is released when it was for observe', async () => {
    const [{ circuit, clock }, work, held] = [circuitWith({ timeout: 20 }), deferred(), lease()];
    const seen = collect(circuit.observe(() => work.promise));
    clock.advance(20);
    work.resolve(held);
    await settle();
    expect([seen.error.code, held.release.mock.calls]).toEqual([TIMEOUT.code, [[]]]);
  });

  it('harms nothing if it cannot be read or released', async () => {
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    const outcomes = [
      { proxy },
      { release: () => Promise.reject(boom) },
      { release: () => JSON.parse('{') },
      null,
    ];
    for (const outcome of outcomes) expect(await late(outcome)).toEqual([]);
  });
});

describe('what may be shared', () => {
  it.each([
    ['a client', () => Object.assign(new EventEmitter(), { end: vi.fn() })],
    ['a socket', () => Object.assign(new Socket(), { end: vi.fn(), destroy: vi.fn() })],
  ])('is left open, and logged once: %s', async (_, create) => {
    const [client, story] = [create(), circuitWith({ timeout: 20 })];
    for (let call = 0; call < 3; call++) await late(client, {}, story);
    expect(story.lines).toEqual([expect.stringContaining('discard: (result) => result.end()')]);
    expect(client.end).not.toHaveBeenCalled();
    expect([client.listenerCount('error'), client.emit('error', boom)]).toEqual([1, true]);
    if (client instanceof Socket) expect(client.destroy).not.toHaveBeenCalled();
  });

  it('is a lease that the instance keeps', async () => {
    const work = deferred();
    class Db {
      connection;
      @CircuitBreaker({ timeout: 20 }) async connect() {
        return (this.connection ??= await work.promise);
      }
    }
    const { service, clock, lines } = await provide(Db);
    void outcomeOf(service.connect());
    clock.advance(20);
    work.resolve(lease());
    await settle();
    expect(service.connection.release).not.toHaveBeenCalled();
    expect(lines).toEqual([expect.stringContaining('Db.connect gave a result')]);
  });

  it.each<[string, (db, connect) => unknown]>([
    ['a field', (db, connect) => (db.connecting ??= connect())],
    ['a Map', (db, connect) => db.byTenant.set('a', connect()).get('a')],
  ])('is the value of a promise that the instance keeps in %s', async (_, memoise) => {
    const [work, held] = [deferred(), lease()];
    class Db {
      byTenant = new Map();
      @CircuitBreaker({ timeout: 20 }) async connect() {
        return memoise(this, () => work.promise);
      }
    }
    const { service, clock, lines } = await provide(Db);
    void outcomeOf(service.connect());
    clock.advance(20);
    work.resolve(held);
    await settle();
    expect([held.release.mock.calls, lines]).toEqual([[], [expect.stringContaining('discard')]]);
  });

  it('is what the caller gave', async () => {
    const [work, held, body] = [deferred(), lease(), new PassThrough()];
    class Db {
      @CircuitBreaker({ timeout: 20 }) async use(given, pick) {
        await work.promise;
        return pick(given);
      }
    }
    const { service, clock } = await provide(Db);
    void outcomeOf(service.use(held, (given) => given));
    void outcomeOf(service.use({ held }, (given) => given.held));
    void outcomeOf(service.use(body, (file) => ({ file })));
    clock.advance(20);
    work.resolve();
    await settle();
    expect([held.release.mock.calls, body.destroyed]).toEqual([[], false]);
  });

  it('is a result that a caller with no timeout gets', async () => {
    const [work, held] = [deferred(), lease()];
    const [hasty, patient] = [await methods({ timeout: 20 }), await methods()];
    void outcomeOf(hasty.service.outer(() => work.promise));
    hasty.clock.advance(20);
    const result = patient.service.outer(() => work.promise);
    work.resolve(held);
    expect(await result).toBe(held);
    await settle();
    expect(held.release).not.toHaveBeenCalled();
  });

  it('is a result that another caller gets', async () => {
    const [{ circuit, clock }, work] = [circuitWith({ timeout: 20 }), deferred()];
    const first = outcomeOf(circuit.execute(() => work.promise));
    clock.advance(10);
    const second = circuit.execute(() => work.promise);
    clock.advance(10);
    work.resolve(new PassThrough().end('whole'));
    await settle();
    expect([(await first).code, await text(await second)]).toEqual([TIMEOUT.code, 'whole']);
  });

  it('is released once when every caller has timed out', async () => {
    const [{ circuit, clock }, work, held] = [circuitWith({ timeout: 20 }), deferred(), lease()];
    for (let call = 0; call < 2; call++) void outcomeOf(circuit.execute(() => work.promise));
    clock.advance(20);
    work.resolve(held);
    await settle();
    expect(held.release).toHaveBeenCalledOnce();
  });

  it('is a stream that someone is reading', async () => {
    const stream = new PassThrough();
    const reading = text(stream);
    await late(stream);
    stream.end('whole');
    expect(await reading).toBe('whole');
  });
});

describe('discard', () => {
  it('takes the place of the default, with the instance as this', async () => {
    const [work, held, discard] = [deferred(), lease(), vi.fn()];
    class Db {
      @CircuitBreaker({ timeout: 20, discard }) async connect(outcome) {
        return outcome;
      }
    }
    const { service, clock } = await provide(Db);
    await service.connect('in time');
    void outcomeOf(service.connect(work.promise));
    clock.advance(20);
    work.resolve(held);
    await settle();
    expect([discard.mock.calls, discard.mock.contexts]).toEqual([[[held]], [service]]);
    expect(held.release).not.toHaveBeenCalled();
  });

  it('gets any result, and no error', async () => {
    const discard = vi.fn();
    await late('reservation-1', { discard });
    await late(rejection({}), { discard });
    expect(discard.mock.calls).toEqual([['reservation-1']]);
  });

  it('is awaited if it gives a builder', async () => {
    const then = vi.fn();
    await late(1, { discard: () => ({ then }) });
    expect(then).toHaveBeenCalledOnce();
  });

  it.each([() => JSON.parse('{'), () => Promise.reject(boom)])(
    'is logged if it fails',
    async (discard) => {
      expect(await late({}, { discard })).toEqual([expect.stringContaining('discard threw')]);
    },
  );

  it('closes and logs nothing when it is false', async () => {
    const [held, stream, data] = [lease(), new PassThrough(), new PassThrough()];
    for (const outcome of [held, stream, { close: vi.fn() }, rejection({ response: { data } })]) {
      expect(await late(outcome, { discard: false })).toEqual([]);
    }
    expect([held.release.mock.calls, stream.destroyed, data.destroyed]).toEqual([[], false, false]);
  });

  it.each([undefined, vi.fn((held) => held.release())])(
    'gives back what a retry replaces, and not what the caller gets',
    async (discard) => {
      const { circuit, clock } = circuitWith({ isFailureResult: () => true });
      const leases = [lease(), lease()];
      const result = circuit.execute(script(...leases), { retry: 2, discard });
      await runOut(clock);
      expect(await result).toBe(leases[1]);
      expect(leases.map(({ release }) => release.mock.calls.length)).toEqual([1, 0]);
    },
  );

  it('must be a function or false', async () => {
    const message = 'discard cannot be true. Give a function that closes the result, or false';
    const options = { discard: true as any };
    class Db {
      @CircuitBreaker(options) async connect() {}
    }
    await expect(application({ providers: [Db] })).rejects.toThrow(message);
    await expect(circuitWith().circuit.execute(vi.fn(), options)).rejects.toThrow(message);
  });
});
