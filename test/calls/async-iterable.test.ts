import { AsyncLocalStorage } from 'node:async_hooks';
import { EventEmitter, on } from 'node:events';
import { CircuitBreaker, type CircuitBreakerOptionsInput } from 'nestjs-circuit-breaker';
import { from, of, Subject, throwError } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { boom, drive, outcomeOf } from '../support/circuit.js';
import { provide } from '../support/nest.js';
import { deferred, settle } from '../support/time.js';

const none = { succeeded: 0, failed: 0, ignored: 0, refused: 0 };

async function feed(options: CircuitBreakerOptionsInput<never> = {}) {
  class Feed {
    @CircuitBreaker({ name: 'feed', returns: 'async-iterable', ...options })
    read(make) {
      return make();
    }
  }
  const { service, registry, clock } = await provide(Feed);
  const story = drive(registry.get('feed'));
  return {
    ...story,
    clock,
    read: (make) => service.read(make),
    calls: () => story.circuit.snapshot().calls,
  };
}

async function drain(iterable) {
  const values: unknown[] = [];
  for await (const value of iterable) values.push(value);
  return values;
}

async function* oneTwo() {
  yield 1;
  yield 2;
  return 'end';
}

async function* oneThenFail() {
  yield 1;
  throw boom;
}

describe('an async iterable', () => {
  it('is admitted at the first step, and refused there', async () => {
    const { read, circuit, calls } = await feed();
    const make = vi.fn(oneTwo);
    const iterable = read(make);
    circuit.forceOpen();
    await expect(drain(iterable)).rejects.toMatchObject({ code: 'CIRCUIT_OPEN' });
    expect(await iterable.next()).toEqual({ done: true, value: undefined });
    expect(await make.mock.results[0].value.next()).toEqual({ done: true, value: undefined });
    expect(calls()).toEqual({ ...none, refused: 1 });
  });

  it('is made when the method is called, so it misses nothing', async () => {
    const { read } = await feed();
    const emitter = new EventEmitter();
    const [ticks, unread] = [read(() => on(emitter, 'tick')), read(() => on(emitter, 'tick'))];
    emitter.emit('tick', 1);
    expect((await ticks.next()).value).toEqual([1]);
    await Promise.all([ticks.return(), unread.return()]);
    expect(emitter.listenerCount('tick')).toBe(0);
  });

  it("that was refused asks again at its first step, and runs in its caller's context", async () => {
    const { read, circuit, calls } = await feed();
    const tenant = new AsyncLocalStorage();
    const make = vi.fn(() => from([tenant.getStore()]));
    circuit.forceOpen();
    const [refused, admitted] = tenant.run('a', () => [read(make), read(make), read(make)]);
    await expect(drain(refused)).rejects.toMatchObject({ code: 'CIRCUIT_OPEN' });
    expect(make).not.toHaveBeenCalled();
    circuit.reset();
    expect(await tenant.run('b', () => drain(admitted))).toEqual(['a']);
    await settle();
    expect(calls()).toEqual({ ...none, succeeded: 1, refused: 2 });
  });

  it('keeps its other methods', async () => {
    const { read, calls } = await feed();
    const iterator = read(() => Object.assign(oneTwo(), { byPage: () => 'pages' }));
    expect([iterator.byPage(), await drain(iterator)]).toEqual(['pages', [1, 2]]);
    expect(calls()).toEqual({ ...none, succeeded: 1 });
  });

  it('ends its call when it is disposed of', async () => {
    const { read, calls } = await feed();
    const iterator = read(oneTwo);
    await iterator.next();
    await iterator[(Symbol as any).asyncDispose]();
    expect(calls()).toEqual({ ...none, succeeded: 1 });
  });

  it('succeeds at its end, and keeps the return value and the order of eager steps', async () => {
    const { read, calls } = await feed();
    const iterator = read(oneTwo);
    const steps = await Promise.all([
      iterator.next(),
      iterator.next(),
      iterator.next(),
      iterator.next(),
    ]);
    expect(steps.map(({ value }) => value)).toEqual([1, 2, 'end', undefined]);
    expect(calls()).toEqual({ ...none, succeeded: 1 });
  });

  it.each([
    oneThenFail,
    () => {
      throw boom;
    },
  ])('fails with the error of its source (%#)', async (make) => {
    const { read, calls } = await feed();
    await expect(drain(read(make))).rejects.toBe(boom);
    expect(calls()).toEqual({ ...none, failed: 1 });
  });

  it('succeeds when left after a value, and cleans its source up', async () => {
    const { read, calls } = await feed();
    const source = oneTwo();
    const iterator = read(() => source);
    await iterator.next();
    expect(await iterator.return('bye')).toEqual({ done: true, value: 'bye' });
    expect((await source.next()).done).toBe(true);
    expect(calls()).toEqual({ ...none, succeeded: 1 });
  });

  it('can be left while a step is pending, which is ignored', async () => {
    const { read, calls } = await feed();
    const emitter = new EventEmitter();
    const iterator = read(() => on(emitter, 'tick'));
    const pending = iterator.next();
    await iterator.return();
    expect([(await pending).done, emitter.listenerCount('tick')]).toEqual([true, 0]);
    expect(calls()).toEqual({ ...none, ignored: 1 });
  });

  it('is no call when left before it began', async () => {
    const { read, calls } = await feed();
    const [left, thrownInto] = [read(oneTwo), read(oneTwo)];
    expect(await left.return(1)).toEqual({ done: true, value: 1 });
    expect((await left.next()).done).toBe(true);
    await expect(thrownInto.throw(boom)).rejects.toBe(boom);
    expect(calls()).toEqual(none);
  });

  it("passes what is sent or thrown in to the generator, and does not count the caller's error", async () => {
    const { read, calls } = await feed();
    const iterator = read(async function* () {
      try {
        yield yield 'first';
      } catch {
        yield 'caught';
        yield 'more';
      }
    });
    const steps = [
      await iterator.next(),
      await iterator.next('sent'),
      await iterator.throw(boom),
      await iterator.next(),
    ];
    expect(steps.map(({ value }) => value)).toEqual(['first', 'sent', 'caught', 'more']);
    expect(calls()).toEqual({ ...none, succeeded: 1 });
  });

  it('goes on where a generator stood, and starts over where its source would', async () => {
    const { read, calls } = await feed();
    const generator = read(oneTwo);
    await generator.next();
    expect(await drain(generator)).toEqual([2]);
    const repeatable = read(() => ({ [Symbol.asyncIterator]: oneTwo }));
    expect([await drain(repeatable), await drain(repeatable)]).toEqual([
      [1, 2],
      [1, 2],
    ]);
    expect(calls().succeeded).toBe(3);
  });

  it('succeeds as a probe at its first value', async () => {
    const { read, circuit, fail, clock } = await feed({ maxFails: 1 });
    await fail();
    clock.advance(5000);
    await read(oneTwo).next();
    expect(circuit.state).toBe('closed');
  });

  it('times out until its first value, and dismisses the source', async () => {
    const { read, clock, calls } = await feed({ timeout: 100 });
    const lively = read(oneTwo);
    await lively.next();
    const step = deferred();
    const source = { next: () => step.promise, return: vi.fn().mockRejectedValue(boom) };
    const result = outcomeOf(drain(read(() => ({ [Symbol.asyncIterator]: () => source }))));
    clock.advance(100);
    expect((await result).code).toBe('CIRCUIT_TIMEOUT');
    step.reject(boom);
    await settle();
    expect(source.return).toHaveBeenCalledOnce();
    expect(await drain(lively)).toEqual([2]);
    expect(calls()).toEqual({ ...none, succeeded: 1, failed: 1 });
  });

  it.each([
    ['a value', () => 'spare', [1, 'spare']],
    ['a promise', async () => 'spare', [1, 'spare']],
    ['an Observable', () => of('a', null), [1, 'a', null]],
    ['an iterable', oneTwo, [1, 1, 2]],
  ])('goes on with a fallback that gives %s', async (_, fallback, expected) => {
    const { read, calls } = await feed({ fallback });
    expect(await drain(read(oneThenFail))).toEqual(expected);
    expect(calls()).toEqual({ ...none, failed: 1 });
  });

  it.each([oneThenFail, () => throwError(() => boom)])(
    'asks a failing fallback only once (%#)',
    async (answer) => {
      const fallback = vi.fn(answer);
      const { read } = await feed({ fallback });
      await expect(drain(read(oneThenFail))).rejects.toBe(boom);
      expect(fallback).toHaveBeenCalledOnce();
    },
  );

  it('gives eager steps to the fallback once the first has failed', async () => {
    const { read } = await feed({ fallback: oneTwo });
    const iterator = read(async function* () {
      yield await Promise.reject(boom);
    });
    expect(
      (await Promise.all([iterator.next(), iterator.next()])).map(({ value }) => value),
    ).toEqual([1, 2]);
  });

  it('reports its timeout though the first value comes with the abort', async () => {
    const { read, clock } = await feed({ timeout: 100 });
    const step = deferred();
    const result = outcomeOf(
      drain(read(() => ({ [Symbol.asyncIterator]: () => ({ next: () => step.promise }) }))),
    );
    step.resolve({ done: true });
    clock.advance(100);
    expect((await result).code).toBe('CIRCUIT_TIMEOUT');
  });

  it("unsubscribes from a fallback's Observable when left", async () => {
    const spare = new Subject();
    const { read, circuit } = await feed({ fallback: () => spare });
    circuit.forceOpen();
    const iterator = read(oneTwo);
    const first = iterator.next();
    spare.next(1);
    await first;
    await iterator.return();
    expect(spare.observed).toBe(false);
  });

  it('asks no fallback for a step that fails after the caller left', async () => {
    const fallback = vi.fn();
    const { read } = await feed({ fallback });
    const step = deferred();
    const iterator = read(() => ({ [Symbol.asyncIterator]: () => ({ next: () => step.promise }) }));
    const pending = outcomeOf(iterator.next());
    await iterator.return();
    step.reject(boom);
    expect(await pending).toBe(boom);
    expect(fallback).not.toHaveBeenCalled();
  });
});
