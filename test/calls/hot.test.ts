import { AsyncLocalStorage } from 'node:async_hooks';
import { Controller } from '@nestjs/common';
import { ClientProxyFactory, EventPattern, Transport } from '@nestjs/microservices';
import {
  BehaviorSubject,
  catchError,
  concat,
  connectable,
  defer,
  EMPTY,
  firstValueFrom,
  forkJoin,
  from,
  lastValueFrom,
  map,
  merge,
  of,
  retry,
  Subject,
  switchMap,
  tap,
  throwError,
} from 'rxjs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { boom, collect, outcomeOf } from '../support/circuit.js';
import { methods, none, OPEN } from '../support/methods.js';
import { compile } from '../support/nest.js';
import { freePort } from '../support/network.js';
import { deferred, settle } from '../support/time.js';

/** What a Nest client's `emit()` does. */
function emit(work: Promise<unknown> = Promise.resolve()) {
  const event = connectable(from(work), {
    connector: () => new Subject(),
    resetOnDisconnect: false,
  });
  event.connect();
  return event;
}

it.each(['observable', 'untold'])(
  "a real client's emit() from an %s method is sent once, through an outage",
  async (method) => {
    const received: number[] = [];
    @Controller()
    class Listener {
      @EventPattern('e') hear(event) {
        received.push(event);
      }
    }
    const settings = {
      transport: Transport.TCP as const,
      options: { host: '127.0.0.1', port: await freePort() },
    };
    const client = ClientProxyFactory.create(settings);
    const { service, circuit, clock, calls } = await methods({ maxFails: 2 });
    const publish = (event) => service[method](() => client.emit('e', event));

    for (const event of [1, 2]) {
      publish(event);
      await expect.poll(() => calls().failed).toBe(event);
    }
    publish(3);
    expect([circuit.state, calls().refused]).toEqual(['open', 1]);

    const server = (await compile({ controllers: [Listener] })).createNestMicroservice(settings);
    await server.listen();
    onTestFinished(() => (client.close(), server.close()));
    clock.advance(5000);
    publish(4);
    await expect.poll(() => circuit.state).toBe('closed');
    const twice = publish(5);
    await Promise.all([lastValueFrom(twice), lastValueFrom(twice)]);
    publish(6);
    await expect.poll(() => received).toEqual([4, 5, 6]);
    expect(calls()).toEqual({ ...none, succeeded: 3, failed: 2, refused: 1 });
  },
);

describe('a hot result', () => {
  it('is one call when piped too, and its operators run only for subscribers', async () => {
    const { service, calls } = await methods();
    const [seen, send] = [vi.fn(), vi.fn(() => emit().pipe(tap(seen)))] as any;
    service.observable(send);
    await settle();
    expect(seen).not.toHaveBeenCalled();
    const stream = service.observable(send);
    await Promise.all([lastValueFrom(stream), lastValueFrom(stream)]);
    expect([send.mock.calls.length, seen.mock.calls.length]).toEqual([2, 2]);
    expect(calls()).toEqual({ ...none, succeeded: 2 });
  });

  it('is not sent again by retry, and a late subscriber sees what it would have', async () => {
    const { service, calls } = await methods();
    const send = vi.fn(() => emit(Promise.reject(boom)));
    expect(await outcomeOf(lastValueFrom(service.observable(send).pipe(retry(2))))).toBe(boom);
    const caught = service.observable(() => send().pipe(catchError(() => of('caught'))));
    await settle();
    expect(collect(caught).values).toEqual(['caught']);
    expect([send.mock.calls.length, calls()]).toEqual([2, { ...none, failed: 2 }]);
  });

  it('holds the probe slot and its slot of maxConcurrent, though its subscriber leaves', async () => {
    const { service, circuit, toHalfOpen, start } = await methods({ maxConcurrent: 1 });
    await toHalfOpen();
    const work = deferred();
    collect(service.observable(() => emit(work.promise))).subscription.unsubscribe();
    expect(start().admitted).toBe(false);
    work.resolve();
    await settle();
    expect([circuit.state, start().admitted]).toEqual(['closed', true]);
  });

  it('has its fallback run once, subscribed or not, for a failure, a timeout and a refusal', async () => {
    const fallback = vi.fn((error) => error.code ?? error.message);
    const { service, circuit, clock, calls } = await methods({ timeout: 100 }, { fallback });
    const failed = service.observable(() => emit(Promise.reject(boom)));
    const [late, heard] = [1, 2].map(() => service.observable(() => emit(deferred().promise)));
    const readers = [collect(heard), collect(heard)];
    await settle();
    clock.advance(100);
    circuit.forceOpen();
    const refused = service.observable(emit);
    expect(fallback).toHaveBeenCalledTimes(4);
    circuit.reset();
    readers.push(...[failed, late, refused, refused].map(collect));
    expect(readers.flatMap(({ values }) => values)).toEqual([
      'CIRCUIT_TIMEOUT',
      'CIRCUIT_TIMEOUT',
      'boom',
      'CIRCUIT_TIMEOUT',
      'CIRCUIT_OPEN',
      'CIRCUIT_OPEN',
    ]);
    expect([fallback.mock.calls.length, calls()]).toEqual([4, { ...none, failed: 3, refused: 1 }]);
  });

  it.each([
    ['rejects', () => Promise.reject(new Error('outbox full'))],
    [
      'throws',
      () => {
        throw new Error('outbox full');
      },
    ],
  ])('logs a fallback that %s with nobody to tell', async (_, fallback) => {
    const { service, circuit, lines } = await methods({}, { fallback });
    circuit.forceOpen();
    service.observable(emit);
    await settle();
    expect(lines).toContain('error: Circuit "shared": fallback threw: outbox full');
  });

  it('that is hidden in merge() still has its fallback run when refused', async () => {
    const fallback = vi.fn();
    const { service, circuit, calls } = await methods({}, { fallback });
    service.untold(() => merge(emit(), emit()));
    circuit.forceOpen();
    service.untold(() => merge(emit(), emit()));
    await settle();
    expect([fallback.mock.calls.length, calls().refused]).toEqual([1, 1]);
  });

  it('is still known as hot after a cold result', async () => {
    const fallback = vi.fn();
    const { service, circuit } = await methods({}, { fallback });
    service.untold(emit);
    service.untold(() => EMPTY);
    circuit.forceOpen();
    service.untold(emit);
    expect(fallback).toHaveBeenCalledOnce();
  });

  it('that was refused on the first call is sent once if subscribed after the recovery', async () => {
    const { service, circuit, calls } = await methods();
    const send = vi.fn(() => emit());
    circuit.forceOpen();
    const stream = service.observable(send);
    expect(calls().refused).toBe(1);
    circuit.reset();
    await Promise.all([lastValueFrom(stream), lastValueFrom(stream)]);
    expect(send).toHaveBeenCalledOnce();
  });

  it('stays hot through an outer circuit, whose fallback answers its refusal', async () => {
    const fallback = vi.fn();
    const [outer, inner] = [await methods({}, { fallback }), await methods()];
    const send = vi.fn(() => emit());
    const publish = () => outer.service.observable(() => inner.service.observable(send));
    const stream = publish();
    await Promise.all([lastValueFrom(stream), lastValueFrom(stream)]);
    inner.circuit.forceOpen();
    publish();
    expect([send.mock.calls.length, fallback.mock.calls.length]).toEqual([1, 1]);
    expect(outer.calls()).toEqual({ ...none, succeeded: 1, ignored: 1 });
  });
});

describe('a Subject', () => {
  it('keeps its methods, and is let go of when nobody reads it', async () => {
    const { service, calls } = await methods();
    const subject = new BehaviorSubject(1);
    const [read, unread] = [service.untold(() => subject), service.untold(() => subject)];
    const seen = collect(read.pipe(map(String)));
    unread.next(2);
    expect([read.value, read instanceof BehaviorSubject, seen.values]).toEqual([
      2,
      true,
      ['1', '2'],
    ]);
    await settle();
    seen.subscription.unsubscribe();
    expect([subject.observed, calls()]).toEqual([false, { ...none, succeeded: 2 }]);
  });

  it('that is quiet is let go of with its last subscriber, and one that fails counts', async () => {
    const { service, calls } = await methods();
    const subject = new Subject();
    collect(service.observable(() => subject.asObservable())).subscription.unsubscribe();
    expect(subject.observed).toBe(false);
    service.observable(() => subject.asObservable());
    subject.error(boom);
    expect(calls()).toEqual({ ...none, ignored: 1, failed: 1 });
  });

  it('with operators after it is cold, as they may do the work', async () => {
    const { service, calls } = await methods();
    const request = () => new BehaviorSubject(1).pipe(switchMap(() => throwError(() => boom)));
    collect(service.observable(request).pipe(retry(1)));
    expect(calls()).toEqual({ ...none, failed: 2 });
  });
});

describe('from(promise)', () => {
  it('is counted with no subscriber, and once with a late one', async () => {
    const { service, calls } = await methods();
    const streams = [Promise.resolve(1), Promise.reject(boom)].map((work) =>
      service.observable(() => from(work)),
    );
    await settle();
    expect(calls()).toEqual({ ...none, succeeded: 1, failed: 1 });
    const answers = streams.map((stream) => outcomeOf(lastValueFrom(stream)));
    expect(await Promise.all(answers)).toEqual([1, boom]);
    expect(calls()).toEqual({ ...none, succeeded: 1, failed: 1 });
  });

  it('is shared by those who subscribe while it runs', async () => {
    const { service, calls } = await methods();
    const charge = vi.fn(() => from(Promise.resolve('paid')));
    const stream = service.observable(charge);
    expect(await lastValueFrom(forkJoin([stream, stream]))).toEqual(['paid', 'paid']);
    expect([charge.mock.calls.length, calls()]).toEqual([1, { ...none, succeeded: 1 }]);
  });

  it('is not counted as refused when the subscriber that follows at once is admitted', async () => {
    const { service, circuit, calls } = await methods();
    const load = () => service.observable(() => from(Promise.resolve()));
    await lastValueFrom(load());
    circuit.forceOpen();
    const stream = load();
    circuit.reset();
    await lastValueFrom(stream);
    await settle();
    expect(calls()).toEqual({ ...none, succeeded: 2 });
  });

  it('is never started only to be refused', async () => {
    const { service, calls } = await methods({ maxConcurrent: 2, maxFails: 99 });
    const work = vi.fn(() => from(Promise.reject(boom)));
    const streams = [1, 2, 3, 4].map(() => service.observable(work).pipe(catchError((e) => of(e))));
    const busy = { code: 'CIRCUIT_BUSY' };
    expect(await lastValueFrom(forkJoin(streams))).toMatchObject([boom, boom, busy, busy]);
    expect([work.mock.calls.length, calls()]).toEqual([2, { ...none, failed: 2, refused: 2 }]);
  });

  it('is judged by its whole pipe, and runs anew on retry', async () => {
    const { service, calls } = await methods();
    const work = vi.fn(() => from(Promise.resolve()).pipe(switchMap(() => throwError(() => boom))));
    await outcomeOf(lastValueFrom(service.observable(work).pipe(retry(1))));
    expect([work.mock.calls.length, calls()]).toEqual([2, { ...none, failed: 2 }]);
    const late = service.observable(work);
    await settle();
    await outcomeOf(lastValueFrom(late));
    expect(calls().failed).toBe(3);
  });
});

describe('a cold Observable', () => {
  it("runs in its caller's context each time, and is subscribed to in its subscriber's", async () => {
    const { service } = await methods({ maxConcurrent: 9 });
    const tenant = new AsyncLocalStorage<string>();
    const work = (made = tenant.getStore()) => defer(() => of(`${made}${tenant.getStore()}`));
    const stream = tenant.run('a', () => service.observable(work));
    const seen = ['b', 'c'].map((name) => tenant.run(name, () => collect(stream).values[0]));
    expect(seen).toEqual(['ab', 'ac']);
  });

  it('is refused if the circuit opens before its turn comes', async () => {
    const { service, calls } = await methods({ maxFails: 2, maxConcurrent: 1 });
    const request = vi.fn(() => throwError(() => boom));
    const streams = [1, 2, 3].map(() => service.observable(() => defer(request)));
    const seen = collect(concat(...streams.map((each) => each.pipe(catchError((e) => of(e))))));
    expect(seen.values).toMatchObject([boom, boom, OPEN]);
    expect([request.mock.calls.length, calls()]).toEqual([2, { ...none, failed: 2, refused: 1 }]);
  });

  it('that is refused counts once, whether it is subscribed to early, late or never', async () => {
    const { service, circuit, calls } = await methods();
    service.untold(() => EMPTY);
    circuit.forceOpen();
    const [early, late] = [1, 2, 3].map(() => service.untold(() => EMPTY));
    collect(early);
    await settle();
    expect([collect(late).error.code, calls().refused]).toEqual(['CIRCUIT_OPEN', 3]);
  });

  it('has the time that making it took, but not the wait for a subscriber, in its timeout', async () => {
    const { service, clock, start } = await methods({ timeout: 100 });
    const stream = service.observable(() => (clock.skip(70), defer(() => deferred().promise)));
    clock.advance(1000);
    expect(clock.timers).toBe(0);
    start();
    const answer = outcomeOf(firstValueFrom(stream));
    clock.advance(29);
    expect(await Promise.race([answer, settle()])).toBe(undefined);
    clock.advance(1);
    expect((await answer).code).toBe('CIRCUIT_TIMEOUT');
  });
});
