import { Socket } from 'node:net';
import { Readable } from 'node:stream';
import { runInNewContext } from 'node:vm';
import { connectable, map, Observable, of, Subject } from 'rxjs';
import { webSocket } from 'rxjs/webSocket';
import { describe, expect, it, vi } from 'vitest';
import { asyncIterable } from '../../lib/calls/kinds/async-iterable.js';
import { kindOfMethod } from '../../lib/calls/kinds/kind-of.js';
import { hotObservable } from '../../lib/calls/kinds/hot-observable.js';
import { kindOf } from '../../lib/calls/kinds/kind-of.js';
import { lazy } from '../../lib/calls/kinds/lazy.js';
import { libraryPromise } from '../../lib/calls/kinds/promise.js';
import { startedObservable } from '../../lib/calls/kinds/observable.js';
import { HotObservable, originOf } from '../../lib/interop/origin.js';
import { overlay } from '../../lib/interop/overlay.js';
import { promise } from '../../lib/calls/kinds/promise.js';
import { readable } from '../../lib/calls/kinds/readable.js';
import { withMethodsOf } from '../../lib/calls/kinds/relay.js';
import { isPlainPromise, mayBeStream } from '../../lib/interop/shapes.js';
import { value } from '../../lib/calls/kinds/kind.js';

const ITERATOR = Symbol.asyncIterator;
const having = (...methods: PropertyKey[]) =>
  Object.fromEntries(methods.map((name) => [name, () => undefined]));
const classWith = (...methods: PropertyKey[]) => {
  function Type() {
    return undefined;
  }
  Object.assign(Type.prototype, having(...methods));
  return Type;
};
const ofLibrary = (...methods: string[]) =>
  Object.assign(having(...methods), { constructor: having('resolve') });

describe('how a result is followed', () => {
  it.each<[string, unknown, object, any?]>([
    ["another realm's promise", runInNewContext('Promise.resolve()'), promise],
    ["a subclass's promise", class extends Promise<void> {}.resolve(), lazy],
    ["Bluebird's promise", ofLibrary('then', 'isPending'), libraryPromise],
    ['a thenable with a library', ofLibrary('then'), lazy],
    ['a thenable that may be pending', having('then', 'isPending'), lazy],
    ["TypeORM's builder", having('execute', 'getQuery'), lazy],
    ["Kysely's builder", having('execute', 'compile'), lazy],
    ['a command', having('execute'), value],
    ['a cursor', having(ITERATOR, 'next'), lazy],
    ['an iterable', having(ITERATOR), asyncIterable],
    ['an iterable that can be left', having(ITERATOR, 'return'), asyncIterable],
    ["a class's iterable that can be left", new (classWith(ITERATOR, 'return') as any)(), lazy],
    ['a Node stream', Readable.from([]), readable],
    ['a socket', new Socket(), value],
    ['an emitter that pipes', having('pipe', 'once'), value],
    ['one that is pushed to', having('pipe', 'once', 'push'), value],
    ['one that reads', having('pipe', 'once', '_read'), value],
    ['something that lifts', having('lift'), value],
    ['a promise', Promise.resolve(), startedObservable, 'observable'],
    ['a Subject', new Subject(), hotObservable, 'observable'],
    ['a promise', Promise.resolve(), promise, 'lazy'],
    ['a number', 1, value, 'lazy'],
    ['any object', {}, lazy, 'lazy'],
    ['a stream', Readable.from([]), asyncIterable, 'async-iterable'],
    ['a cursor', having(ITERATOR, 'next'), lazy, 'async-iterable'],
  ])('%#: %s', (_, result, kind, returns) => {
    expect(kindOf(result, returns)).toBe(kind);
  });

  it.each([
    [classWith('execute', 'compile'), 'lazy'],
    [classWith(ITERATOR, 'next', 'return'), 'async-iterable'],
    [classWith(ITERATOR), 'lazy'],
  ])('is told by a return type: %#', (type, kind) => {
    expect(kindOfMethod(() => undefined, type)).toBe(kind);
  });

  it('takes no odd value for a promise or a stream', () => {
    const orphan = Object.setPrototypeOf(Promise.resolve(), null);
    expect([null, orphan].map(isPlainPromise)).toEqual([false, false]);
    expect([null, {}].map(mayBeStream)).toEqual([false, false]);
  });
});

describe('the work behind an Observable', () => {
  const guarded = (type) => new HotObservable(() => undefined, type);
  const piped = (stream: Observable<unknown>) => stream.pipe(map(String));

  it.each([
    [guarded('subject'), 'subject'],
    [piped(guarded('subject')), undefined],
    [piped(guarded('connectable')), 'connectable'],
    [webSocket({ url: 'ws://unused.invalid', WebSocketCtor: vi.fn() as any }), undefined],
  ])('%#', (stream, type) => {
    expect(originOf(stream)?.type).toBe(type);
  });

  it('is wrapped only if it has methods of its own', () => {
    const stream = of(1);
    expect(withMethodsOf(of(2), stream)).toBe(stream);
    expect(withMethodsOf(Promise.resolve(), stream)).toBe(stream);
    expect(withMethodsOf(connectable(of(2)), stream)).toHaveProperty('connect');
  });
});

it('lets a stand-in lend its methods, and lose its fields', () => {
  const original = {
    name: 'original' as string | undefined,
    own() {
      return this.name;
    },
  };
  const standIn: any = overlay(original, {});
  expect(standIn.own.call({ name: 'other' })).toBe('other');
  delete standIn.name;
  expect(original).not.toHaveProperty('name');
});
