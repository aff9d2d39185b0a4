import { AsyncLocalStorage } from 'node:async_hooks';
import { EventEmitter } from 'node:events';
import { Socket } from 'node:net';
import { Readable, Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { CircuitBreaker } from 'nestjs-circuit-breaker';
import { concat, defer, from, NEVER, of, Subject, throwError } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { boom, collect, outcomeOf } from '../support/circuit.js';
import { methods, none } from '../support/methods.js';
import { application, provide } from '../support/nest.js';
import { errors, failing, fixJitter, hang, retrying, runOut, script } from '../support/retrying.js';
import { settle } from '../support/time.js';
import { builder, emit, first, WAYS, yielding } from '../support/ways.js';

const retried = (options = {}, own = {}) =>
  methods({ maxFails: 99, ...options }, { retry: 3, ...own });

describe.each(Object.entries(WAYS))('%s', (_, use) => {
  async function outcome(work, options = {}, own = {}) {
    const app = await retried(options, own);
    const result = outcomeOf(use(app.service, work));
    await runOut(app.clock);
    return { ...app, result: await result };
  }

  it('is retried until it succeeds', async () => {
    const { result, calls } = await outcome(script(boom, hang), { timeout: 50 });
    expect([result, calls().failed]).toEqual(['ok', 2]);
  });

  it('gives the last error', async () => {
    const { result, calls } = await outcome(script(...errors(9)));
    expect([result.message, calls()]).toEqual(['attempt 3', { ...none, failed: 3 }]);
  });

  it('has its fallback run once, after the last attempt', async () => {
    const fallback = vi.fn((error) => `after ${error.message}`);
    const { result } = await outcome(script(...errors(9)), {}, { fallback });
    expect([result, fallback.mock.calls.length]).toEqual(['after attempt 3', 1]);
  });

  it('is retried for a flagged value, and gives the last', async () => {
    const { result, calls } = await outcome(script(1, 2, 3), { isFailureResult: Number.isInteger });
    expect([result, calls().failed]).toEqual([3, 3]);
  });

  it.each([
    ['its fallback', boom, 'after boom'],
    ['its flagged value', 1, 1],
  ])('gives %s when the circuit opens during the wait', async (_, answer, expected) => {
    const fallback = (error) => `after ${error.message}`;
    const { service, circuit, clock } = await retried(
      { isFailureResult: Number.isInteger },
      { fallback },
    );
    const result = use(service, script(answer));
    await settle();
    circuit.forceOpen();
    await runOut(clock);
    expect(await result).toBe(expected);
  });

  it("is retried in its caller's async context", async () => {
    const { service, clock } = await retried({ timeout: 50 });
    const tenant = new AsyncLocalStorage();
    const work = script(boom, hang, () => tenant.getStore());
    const result = tenant.run('a', () => use(service, work));
    await runOut(clock);
    expect(await result).toBe('a');
  });

  it('is bounded by within', async () => {
    fixJitter();
    const { result, clock } = await outcome(script(boom, hang), {}, { retry: { within: 150 } });
    expect([result, clock.now()]).toEqual([boom, 150]);
  });

  it('stops waiting when the application closes, and waits no more', async () => {
    const { service, module, clock } = await retried({}, { fallback: (error) => error.message });
    const result = use(service, script(boom));
    await settle();
    await module.close();
    expect([await result, clock.timers]).toEqual(['boom', 0]);
    expect(await outcomeOf(use(service, script(boom)))).toBe('boom');
  });
});

describe('a stream', () => {
  it('is not retried once it has given a value', async () => {
    const { service, clock } = await retried({ isFailureResult: (value) => value === 2 });
    const seen = collect(
      service.observable(() =>
        concat(
          of(1, 2),
          throwError(() => boom),
        ),
      ),
    );
    async function* broken() {
      yield* [1, 2];
      throw boom;
    }
    const iterator = service.untold(broken);
    expect([await first(iterator), await first(iterator)]).toEqual([1, 2]);
    expect(await outcomeOf(first(iterator))).toBe(boom);
    expect([seen.values, seen.error, clock.timers]).toEqual([[1, 2], boom, 0]);
  });

  it('ends its wait when the subscriber leaves', async () => {
    const fallback = vi.fn();
    const { service, clock, circuit } = await retried({}, { fallback });
    const seen = collect(service.observable(() => throwError(() => boom)));
    expect(clock.timers).toBe(1);
    seen.subscription.unsubscribe();
    expect([clock.timers, fallback.mock.calls]).toEqual([0, []]);
    expect(circuit.snapshot().retries).toEqual({ made: 0, denied: 0, budget: 10 });
  });

  it('gives the last error to a subscriber that comes after the others have left', async () => {
    const { service } = await retried({}, { fallback: () => 'fallback' });
    const event = service.observable(() => emit(script(boom)));
    const { subscription } = collect(event);
    await settle();
    subscription.unsubscribe();
    expect(collect(event).error).toBe(boom);
  });

  it('ends its wait when the loop leaves', async () => {
    const { service, clock } = await retried();
    const iterator = service.generator(failing());
    const step = iterator.next();
    await settle();
    await iterator.return(undefined);
    expect([(await step).done, clock.timers]).toEqual([true, 0]);
  });

  it('passes what the loop sends to the retry', async () => {
    const { service, clock } = await retried();
    const work = script(boom);
    async function* echo() {
      await work();
      try {
        yield yield;
      } catch (error) {
        yield error;
      }
    }
    const iterator = service.untold(echo);
    void iterator.next();
    await runOut(clock);
    expect((await iterator.next('sent')).value).toBe('sent');
    expect((await iterator.throw(boom)).value).toBe(boom);
  });

  it('gives each subscription attempts of its own', async () => {
    const { service, clock } = await retried();
    const work = failing();
    const stream = service.observable(() => defer(work));
    collect(stream);
    await runOut(clock);
    collect(stream);
    await runOut(clock);
    expect(work).toHaveBeenCalledTimes(6);
  });

  it("is retried in its caller's context, not in its subscriber's or its source's", async () => {
    const { service, clock } = await retried();
    const [tenant, source] = [new AsyncLocalStorage(), new Subject()];
    const work = vi.fn(() => of(tenant.getStore())).mockReturnValueOnce(source);
    const stream = tenant.run('caller', () => service.observable(() => concat(work())));
    const seen = tenant.run('subscriber', () => collect(stream));
    tenant.run('source', () => source.error(boom));
    await runOut(clock);
    expect(seen.values).toEqual(['caller']);
  });

  it("from observe is retried in its subscriber's context", async () => {
    const { circuit, clock } = retrying();
    const [tenant, source] = [new AsyncLocalStorage(), new Subject()];
    const work = vi.fn(() => of(tenant.getStore())).mockReturnValueOnce(source);
    const stream = circuit.observe(work, { retry: 2 });
    const seen = tenant.run('subscriber', () => collect(stream));
    source.error(boom);
    await runOut(clock);
    expect([seen.values, seen.completed]).toEqual([['subscriber'], true]);
  });

  it('that a retry opened lets later inner calls retry', async () => {
    const { circuit, begin, clock } = retrying();
    let inner;
    async function* endless() {
      yield 'first';
      await settle();
      inner = begin(script(boom));
      await hang();
    }
    const work = vi
      .fn(() => concat(from(endless()), NEVER))
      .mockReturnValueOnce(throwError(() => boom));
    const seen = collect(circuit.observe(work, { retry: 2 }));
    while (!inner) await runOut(clock);
    await runOut(clock);
    expect(await inner).toBe('ok');
    seen.subscription.unsubscribe();
  });

  it.each([
    ['an event', emit],
    ['from(promise)', (work) => from(work())],
  ])('is retried with no subscriber, as %s', async (_, wrap) => {
    const fallback = vi.fn();
    const { service, clock } = await retried({}, { fallback });
    const work = failing();
    service.observable(() => wrap(work));
    await runOut(clock);
    expect([work.mock.calls.length, fallback.mock.calls.length]).toEqual([3, 1]);
  });

  it('that is hot is retried once for all its subscribers', async () => {
    const { service, clock } = await retried();
    const work = script(boom);
    const event = service.observable(() => emit(work));
    const [stays, leaves] = [collect(event), collect(event)];
    await settle();
    leaves.subscription.unsubscribe();
    await runOut(clock);
    expect([stays.values, collect(event).values]).toEqual([['ok'], ['ok']]);
    expect(work).toHaveBeenCalledTimes(2);
  });

  it('whose method throws is retried', async () => {
    const { service, clock } = await retried();
    const work = vi.fn(() => of('ok')).mockImplementationOnce(() => JSON.parse('{'));
    const seen = collect(service.observable(work));
    await runOut(clock);
    expect(seen.values).toEqual(['ok']);
  });
});

describe('a call that running the method again would not repeat', () => {
  it.each([
    ['a method', (query) => query.where('id')],
    ['a getter', (query) => query.not.where('id')],
    ['a field', (query) => query.filters.push('id')],
    ['an assignment', (query) => (query.filters = ['id'])],
    ['a deletion', (query) => delete query.filters],
  ])('is a builder that its caller changed by %s', async (_, change) => {
    const { service, lines } = await retried();
    const query = service.untold(() => builder(script(boom)));
    change(query);
    expect(await outcomeOf(query)).toBe(boom);
    expect(lines).toEqual([expect.stringContaining('was not retried: its caller used its result')]);
  });

  async function upload(argument, send) {
    class Files {
      @CircuitBreaker({ retry: 2 }) async upload(given) {
        await send(given);
        return work();
      }
    }
    const work = script(boom);
    const { service, clock, lines } = await provide(Files);
    const result = outcomeOf(service.upload(argument));
    await settle();
    await runOut(clock);
    return [await result, lines];
  }

  it.each([
    ['a Node stream', () => Readable.from(['a']), text],
    ['a piped stream', () => new Readable({ read: vi.fn() }), (stream) => stream.resume()],
    ['a stream begun by hand', () => Readable.from(['a', 'b']), (stream) => stream.read()],
    ['a web stream', () => new Response('a').body, text],
    ['a generator', () => yielding(() => 'a'), text],
    [
      'a stream in a field',
      () => ({ Key: 'a', Body: Readable.from(['a']) }),
      ({ Body }) => text(Body),
    ],
    ['a Response', () => new Response('a'), (response) => response.text()],
  ])('has %s for an argument, which has been read', async (_, create, send) => {
    expect(await upload(create(), send)).toEqual([
      boom,
      [expect.stringContaining('Files.upload was not retried: an argument is a stream')],
    ]);
  });

  class Upload extends EventEmitter {
    constructor(readonly params) {
      super();
    }
  }

  // An attempt that has not read its stream yet may still do so, as after a timeout.
  it.each<[string, (stream) => unknown]>([
    ['a Node stream', (stream) => stream],
    ['a web stream', (stream) => Readable.toWeb(stream)],
    ["a web stream's reader", (stream) => Readable.toWeb(stream).getReader()],
    ['a stream to write to', () => new Writable()],
    ['a synchronous iterator', () => ['a'].values()],
    ['an iterable', (stream) => ({ [Symbol.asyncIterator]: () => stream.iterator() })],
    ['a stream in an instance', (Body) => new Upload({ Body })],
    ['a stream in an object with no prototype', (body) => ({ __proto__: null, body })],
    ['a stream in a Map of Sets', (stream) => new Map([['a', new Set([stream])]])],
    ['a stream after many rows', (body) => [...Array.from({ length: 5000 }, () => ({})), { body }]],
    ['a stream five levels down', (body) => [{ files: [{ content: { body } }] }]],
  ])('has %s, read or not', async (_, wrap) => {
    expect(await upload(wrap(Readable.from(['a'])), vi.fn())).toEqual([
      boom,
      [expect.stringContaining('Files.upload was not retried: an argument is a stream')],
    ]);
  });

  it.each([
    ['a Buffer', () => ({ body: Buffer.from('a') })],
    ['an Observable', () => of(1)],
    ['a Response with no body', () => new Response()],
    ['a builder', () => ({ ...builder(vi.fn()), [Symbol.asyncIterator]: vi.fn() })],
    ["a client's socket", () => ({ client: { socket: new Socket() } })],
    ['a logger', () => ({ log: { out: process.stdout } })],
    ['a stream six levels down', () => [[[[[[Readable.from(['a'])]]]]]]],
    [
      'a cycle',
      () => {
        const cycle: unknown[] = [];
        cycle.push(cycle);
        return cycle;
      },
    ],
    ['a parsed request', () => Object.assign(Readable.from([]).resume(), { body: {} })],
    ['null', () => null],
    [
      'a getter that throws',
      () => ({
        get secret() {
          throw boom;
        },
      }),
    ],
  ])('is not one with %s', async (_, create) => {
    expect(await upload(create(), vi.fn())).toEqual(['ok', []]);
  });
});

describe('a synchronous method', () => {
  it('is refused at start-up', async () => {
    class Sums {
      @CircuitBreaker({ retry: 3 }) add(): number {
        return 1;
      }
    }
    await expect(application({ providers: [Sums] })).rejects.toThrow(
      'retry cannot be 3. Sums.add is synchronous',
    );
  });

  it('that gave a promise before has its error delivered, when it throws on a retry', async () => {
    const { service, clock } = await retried();
    const mistake = Object.assign(new Error('no'), { status: 400 });
    const work = vi
      .fn(() => {
        throw mistake;
      })
      .mockRejectedValueOnce(boom);
    const result = outcomeOf(service.promise(work));
    await runOut(clock);
    expect(await result).toBe(mistake);
  });

  it('that no type gives away throws at once, and the log says why', async () => {
    const { service, lines } = await retried();
    expect(() => service.untold(() => JSON.parse('{'))).toThrow(SyntaxError);
    expect(lines).toEqual([expect.stringContaining('untold was not retried: it threw')]);
  });
});
