import { once } from 'node:events';
import { Readable } from 'node:stream';
import {
  catchError,
  concatWith,
  NEVER,
  connectable,
  EMPTY,
  from,
  map,
  type Observable,
  of,
  Subject,
  throwError,
} from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { watchNodeStream } from '../../lib/interop/node-stream.js';
import { boom, collect, outcomeOf } from '../support/circuit.js';
import { methods, none, OPEN } from '../support/methods.js';
import { hang, runOut } from '../support/retrying.js';
import { deferred, settle } from '../support/time.js';
import { builder, emit, first } from '../support/ways.js';

const DONE = { done: true, value: 'left' };

function sent() {
  const source = new Subject<unknown>();
  const event = connectable(source, { connector: () => new Subject(), resetOnDisconnect: false });
  event.connect();
  return { source, event };
}

/** An iterable whose iterators have only `next`. */
const bare = (next: () => any = async () => ({ done: false, value: 1 })) => ({
  [Symbol.asyncIterator]: () => ({ next }),
});

describe('a hot stream that nobody reads', () => {
  it('succeeds by completing with no value', async () => {
    const { service, calls } = await methods();
    const { source, event } = sent();
    service.observable(() => event);
    source.complete();
    expect(calls()).toEqual({ ...none, succeeded: 1 });
  });

  it.each([
    ['its own', (event) => event, { failed: 1 }],
    ['what its pipe would change', (event) => event.pipe(map(() => 'good')), { succeeded: 1 }],
  ])('is judged by a value that is %s: %#', async (_, pipe, counted) => {
    const { service, calls } = await methods({ isFailureResult: (value) => value === 'bad' });
    const { source, event } = sent();
    service.observable(() => pipe(event));
    source.next('bad');
    await settle();
    expect(calls()).toEqual({ ...none, ...counted });
  });

  it('is let go after its first value', async () => {
    const { service, calls } = await methods();
    const subject = new Subject();
    service.observable(() => subject);
    subject.next(1);
    await settle();
    expect([subject.observed, calls().succeeded]).toEqual([false, 1]);
  });

  it("falls back on a timeout in its caller's time", async () => {
    const fallback = vi.fn();
    const { service, clock } = await methods({ timeout: 100 }, { fallback });
    service.observable(() => emit(hang));
    clock.advance(100);
    expect(fallback).toHaveBeenCalledOnce();
  });
});

describe('a hot stream with readers', () => {
  it('is judged by what they get', async () => {
    const { service, calls } = await methods({ isFailureResult: (value) => value === 'bad' });
    const { source, event } = sent();
    const seen = collect(service.observable(() => event.pipe(map(() => JSON.parse('{')))));
    source.next('good');
    expect([seen.error.name, calls()]).toEqual(['SyntaxError', { ...none, failed: 1 }]);
  });

  it('fails if its pipe does, after its source has completed', async () => {
    const { service, calls } = await methods();
    const { source, event } = sent();
    const seen = collect(service.observable(() => event.pipe(concatWith(throwError(() => boom)))));
    source.complete();
    expect([seen.error, calls()]).toEqual([boom, { ...none, failed: 1 }]);
  });

  it('succeeds if its pipe mends the error of its source', async () => {
    const { service, calls } = await methods();
    const { source, event } = sent();
    const seen = collect(service.observable(() => event.pipe(catchError(() => of('mended')))));
    source.error(boom);
    expect([seen.values, calls()]).toEqual([['mended'], { ...none, succeeded: 1 }]);
  });

  it('ends its call when a reader leaves a pipe whose source has ended', async () => {
    const { service, calls } = await methods();
    const { source, event } = sent();
    const seen = collect(service.observable(() => event.pipe(concatWith(NEVER))));
    source.complete();
    seen.subscription.unsubscribe();
    expect(calls()).toEqual({ ...none, ignored: 1 });
  });

  it('goes on until the last has left', async () => {
    const { service, calls } = await methods();
    const subject = new Subject();
    const stream = service.observable(() => subject.asObservable());
    const [leaving, staying] = [collect(stream), collect(stream)];
    leaving.subscription.unsubscribe();
    subject.error(boom);
    expect([staying.error, calls()]).toEqual([boom, { ...none, failed: 1 }]);
  });
});

describe('a guarded stream inside another guarded method', () => {
  it("shows the outer one what the inner one's fallback did", async () => {
    const [inner, outer] = [await methods({}, { fallback: () => 'spare' }), await methods()];
    const { source, event } = sent();
    outer.service.observable(() => inner.service.observable(() => event));
    source.error(boom);
    inner.circuit.forceOpen();
    outer.service.observable(() => inner.service.observable(() => event).pipe(map(String)));
    await settle();
    expect(outer.calls()).toEqual({ ...none, succeeded: 2 });
  });

  it.each<[string, (work) => Observable<unknown>]>([
    ['a promise', (work) => from(work())],
    ['a piped event', (work) => emit(work).pipe(map(() => JSON.parse('{')))],
  ])('runs neither the work nor the pipe of %s again', async (_, start) => {
    const [inner, outer] = [await methods(), await methods()];
    const work = vi.fn(async () => 'ok');
    const stream = outer.service.observable(() => inner.service.observable(() => start(work)));
    await settle();
    await settle();
    expect([inner.calls(), outer.calls()]).toEqual(Array(2).fill({ ...none, succeeded: 1 }));
    collect(stream);
    expect(work).toHaveBeenCalledOnce();
  });
});

describe('a subscription', () => {
  it('makes a plain answer a stream, under returns: observable', async () => {
    const { service, calls } = await methods({}, { returns: 'observable' });
    expect(collect(service.untold(() => 'cached')).values).toEqual(['cached']);
    expect(calls()).toEqual({ ...none, succeeded: 1 });
  });

  it('gets the error of a method that throws when it is run again', async () => {
    const { service, calls } = await methods();
    const work = vi.fn().mockReturnValueOnce(EMPTY);
    work.mockImplementation(() => JSON.parse('{'));
    const stream = service.observable(work);
    collect(stream);
    expect([collect(stream).error.name, calls().failed]).toEqual(['SyntaxError', 1]);
  });
});

describe('an iteration', () => {
  it('can be left or thrown into at any time, whatever its source has', async () => {
    const { service } = await methods();
    const fresh = () => service.untold(bare);
    const begun = async () => {
      const iterator = fresh();
      await iterator.next();
      return iterator;
    };
    expect([await fresh().return('left'), await (await begun()).return('left')]).toEqual([
      DONE,
      DONE,
    ]);
    await expect(fresh().throw(boom)).rejects.toBe(boom);
    await expect((await begun()).throw(boom)).rejects.toBe(boom);
  });

  it('starts over for each loop, even one that has yet to read', async () => {
    const { service, calls } = await methods();
    const iterable = service.untold(() => bare(async () => ({ done: true })));
    const loops = [iterable[Symbol.asyncIterator](), iterable[Symbol.asyncIterator]()];
    for (const loop of loops) await loop.next();
    expect(calls().succeeded).toBe(2);
  });

  it('fails if its source cannot be iterated', async () => {
    const { service, calls } = await methods();
    const broken = { [Symbol.asyncIterator]: () => JSON.parse('{') };
    await expect(first(service.untold(() => broken))).rejects.toThrow(SyntaxError);
    expect(calls()).toEqual({ ...none, failed: 1 });
  });

  it('is not judged by a value that comes after it was left', async () => {
    const isFailureResult = vi.fn(() => true);
    const { service, calls } = await methods({ isFailureResult });
    const step = deferred();
    const iterator = service.untold(() => bare(() => step.promise));
    const pending = iterator.next();
    await iterator.return();
    step.resolve({ done: false, value: 'bad' });
    await pending;
    expect(calls()).toEqual({ ...none, ignored: 1 });
  });

  it('reads a stream under returns: async-iterable, and shows none of its methods', async () => {
    const { service } = await methods({}, { returns: 'async-iterable' });
    const iterable = service.untold(() => Readable.from(['a']));
    expect([iterable.pipe, await first(iterable)]).toEqual([undefined, 'a']);
  });

  it('can be left or thrown into while it waits for a slot', async () => {
    const { service, start } = await methods({ maxConcurrent: 1, maxQueued: 5 });
    const running = start();
    const [left, thrown] = [service.untold(bare), service.untold(bare)].map((each) =>
      each[Symbol.asyncIterator](),
    );
    const steps = [left.next(), thrown.next()];
    expect(await left.return('left')).toEqual(DONE);
    await expect(thrown.throw(boom)).rejects.toBe(boom);
    expect(await Promise.all(steps)).toMatchObject([{ done: true }, { done: true }]);
    await running.succeed();
  });
});

describe("a builder's exec()", () => {
  const query = (work) => ({ ...builder(work), exec: work });

  it('is counted once, even if the circuit has opened since it was made', async () => {
    const { service, circuit, calls } = await methods();
    const made = service.untold(() => query(() => Promise.reject(boom)));
    circuit.forceOpen();
    await expect(made.exec()).rejects.toBe(boom);
    expect(calls()).toEqual({ ...none, failed: 1 });
  });

  it('has no symbols of its own when refused or queued', async () => {
    const options = { maxConcurrent: 1, maxQueued: 1 };
    const { service, circuit, start } = await methods(options, { returns: 'lazy' });
    start();
    const queued = service.untold(() => query(hang));
    circuit.forceOpen();
    const refused = service.untold(() => query(hang));
    expect([queued[Symbol.for('any')], refused[Symbol.for('any')]]).toEqual([undefined, undefined]);
    expect(await outcomeOf(queued)).toMatchObject(OPEN);
  });
});

it("gives a library's own promise, whether the call runs, waits or is refused", async () => {
  class Bird<T> extends Promise<T> {
    isPending() {
      return true;
    }
  }
  const { service, circuit, start, clock } = await methods({ maxConcurrent: 1, maxQueued: 1 });
  const call = () => service.untold(() => Bird.resolve('ok'));
  const results = [call()];
  await results[0];
  const running = start();
  results.push(call());
  await running.succeed();
  await runOut(clock);
  circuit.forceOpen();
  results.push(call());
  expect(results.map((result) => result.constructor)).toEqual([Bird, Bird, Bird]);
  expect(await Promise.all(results.map(outcomeOf))).toMatchObject(['ok', 'ok', OPEN]);
});

describe('a Node stream', () => {
  const quiet = () => new Readable({ read: () => undefined });
  const listener = () => ({
    flowed: vi.fn(),
    paused: vi.fn(),
    ended: vi.fn(),
    read: (read) => read(),
    listenerLeft: vi.fn(),
  });

  it('gets back the methods that it had, unless they have been replaced since', async () => {
    const [stream, replaced] = [quiet(), quiet()];
    const { _read } = stream as any;
    const other = () => undefined;
    for (const each of [stream, replaced]) watchNodeStream(each, listener());
    replaced._read = other;
    await Promise.all([stream, replaced].map((each) => once(each.destroy(), 'close')));
    expect([(stream as any)._read, (replaced as any)._read]).toEqual([_read, other]);
    expect(Object.hasOwn(stream, 'read')).toBe(false);
  });

  it('is over at once if it was destroyed before it was returned', async () => {
    const [stream, heard] = [quiet().on('error', () => undefined), listener()];
    await new Promise((resolve) => stream.destroy(boom).on('close', resolve));
    watchNodeStream(stream, heard);
    expect(heard.ended.mock.calls).toEqual([[boom]]);
  });

  it('waits for its reader when that has paused it or taken a chunk', async () => {
    const stream = quiet();
    let isPaused: boolean | undefined;
    watchNodeStream(stream, { ...listener(), paused: (now) => (isPaused = now) });
    const after = (step: () => unknown) => ((isPaused = undefined), step(), isPaused);
    expect(after(() => stream.read())).toBe(false);
    expect(after(() => stream.push('a') && stream.read())).toBe(true);
    expect(after(() => stream.pause())).toBe(true);
    expect(after(() => stream.read())).toBe(true);
    expect(after(() => stream.emit('resume'))).toBe(false);
  });
});
