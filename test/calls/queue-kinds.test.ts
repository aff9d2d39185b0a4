import { AsyncLocalStorage } from 'node:async_hooks';
import { defer, of } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { boom, collect, outcomeOf } from '../support/circuit.js';
import { methods, none } from '../support/methods.js';
import { script } from '../support/retrying.js';
import { settle } from '../support/time.js';
import { builder, emit, first, WAYS } from '../support/ways.js';

const BUSY = { code: 'CIRCUIT_BUSY' };

async function queueing(options = {}, own = {}) {
  const app = await methods({ maxConcurrent: 1, maxQueued: 5, ...options }, own);
  return { ...app, queued: () => app.circuit.snapshot().queued };
}

describe.each(Object.entries(WAYS))('%s', (_, use) => {
  describe.each(['its first call', 'a later call'])('on %s', (which) => {
    async function full(options = {}, own = {}) {
      const app = await queueing(options, own);
      if (which === 'a later call') await use(app.service, script());
      await settle();
      return { ...app, holder: app.start() };
    }

    it("waits for its turn, and runs in its caller's async context", async () => {
      const { service, holder, queued, calls, lines } = await full();
      const tenant = new AsyncLocalStorage();
      const work = vi.fn(async () => tenant.getStore());
      const result = tenant.run('a', () => use(service, work));
      await settle();
      expect([queued(), work.mock.calls]).toEqual([1, []]);
      await holder.succeed();
      expect([await result, work.mock.calls.length]).toEqual(['a', 1]);
      expect([calls().refused, lines]).toEqual([0, []]);
    });

    it('is refused once when its wait ends, and its fallback answers once', async () => {
      const fallback = vi.fn(({ code }) => code);
      const { service, clock, calls, queued } = await full({ queueTimeout: 50 }, { fallback });
      const result = use(service, script());
      await settle();
      clock.advance(50);
      expect(await result).toBe('CIRCUIT_BUSY');
      await settle();
      expect([calls().refused, fallback.mock.calls.length, queued()]).toEqual([1, 1, 0]);
    });

    it('is refused when the application closes, and queues no more', async () => {
      const { service, module, clock } = await full({ queueTimeout: 50 });
      const result = outcomeOf(use(service, script()));
      await settle();
      await module.close();
      expect([await result, clock.timers]).toMatchObject([BUSY, 0]);
      expect(await outcomeOf(use(service, script()))).toMatchObject(BUSY);
    });
  });
});

it('refuses a synchronous method, which cannot wait', async () => {
  const { service, start } = await queueing();
  start();
  expect(() => service.sync(() => 1)).toThrow(expect.objectContaining(BUSY));
});

describe('an Observable', () => {
  it('leaves the queue with its subscriber, and runs anew for the next', async () => {
    const { service, start, queued, calls } = await queueing();
    const [holder, work] = [start(), vi.fn(() => of('ok'))];
    const stream = service.observable(work);
    collect(stream).subscription.unsubscribe();
    expect(queued()).toBe(0);
    await holder.succeed();
    expect(work).not.toHaveBeenCalled();
    expect(collect(stream).values).toEqual(['ok']);
    expect(calls()).toEqual({ ...none, succeeded: 2, ignored: 1 });
  });

  it('keeps its place in line between its method and its subscription', async () => {
    const { service, start } = await queueing();
    const [holder, order] = [start(), [] as unknown[]];
    service.observable(() => of('stream')).subscribe((value) => order.push(value));
    const behind = service.outer(() => order.push('promise'));
    await holder.succeed();
    await behind;
    expect(order).toEqual(['stream', 'promise']);
  });

  it('queues when it is subscribed to, without running its method again', async () => {
    const { service, start } = await queueing();
    const work = vi.fn(() => of('ok'));
    const stream = service.observable(work);
    const [holder, seen] = [start(), collect(stream)];
    await holder.succeed();
    expect([seen.values, work.mock.calls.length]).toEqual([['ok'], 1]);
  });

  it("is subscribed to in its subscriber's context", async () => {
    const { service, start } = await queueing();
    const [holder, tenant] = [start(), new AsyncLocalStorage()];
    const work = () => {
      const caller = tenant.getStore();
      return defer(() => of([caller, tenant.getStore()]));
    };
    const stream = tenant.run('caller', () => service.observable(work));
    const seen = tenant.run('subscriber', () => collect(stream));
    await holder.succeed();
    expect(seen.values).toEqual([['caller', 'subscriber']]);
  });

  it('that is an event goes out in its turn, with no subscriber or one that left', async () => {
    const { service, start } = await queueing();
    const send = script();
    service.observable(() => emit(send));
    await settle();
    const holder = start();
    service.observable(() => emit(send));
    collect(service.observable(() => emit(send))).subscription.unsubscribe();
    await holder.succeed();
    await settle();
    expect(send).toHaveBeenCalledTimes(3);
  });
});

describe('an iterator', () => {
  it('leaves the queue with its loop, and is closed', async () => {
    const { service, start, queued } = await queueing();
    const source = { next: vi.fn(), return: vi.fn(), [Symbol.asyncIterator]: () => source };
    const iterator = service.untold(() => source);
    start();
    const step = iterator.next();
    expect(queued()).toBe(1);
    await iterator.return();
    expect([(await step).done, queued()]).toEqual([true, 0]);
    expect([source.next.mock.calls.length, source.return.mock.calls.length]).toEqual([0, 1]);
  });
});

describe('a lazy result', () => {
  class Request extends Promise<unknown> {
    readonly steps: unknown[] = [];
    step(name) {
      if (name instanceof Error) throw name;
      this.steps.push(name);
      return this;
    }
    async withSteps() {
      return [await this, this.steps];
    }
    async *[Symbol.asyncIterator]() {
      yield* this.steps;
    }
  }
  const request = () => new Request((resolve) => resolve('ok'));

  async function queuedRequest(options = {}) {
    const app = await queueing(options);
    await app.service.untold(request);
    const [holder, work] = [app.start(), vi.fn(request)];
    return { ...app, holder, work, result: app.service.untold(work) };
  }

  it('that is a builder is the real one, and queues when it is awaited', async () => {
    const { service, start, queued } = await queueing();
    await service.untold(() => builder(script()));
    const holder = start();
    const query = service.untold(() => builder(script())).where('id');
    expect([query.filters, queued()]).toEqual([['id'], 0]);
    const result = query.then();
    expect(queued()).toBe(1);
    await holder.succeed();
    expect(await result).toBe('ok');
  });

  it("that starts its work waits, and then gets its caller's chain", async () => {
    const { result, holder, work } = await queuedRequest();
    result.step('a');
    const chained = result.step('b').withSteps();
    await settle();
    expect(work).not.toHaveBeenCalled();
    expect(() => JSON.stringify(result)).toThrow(expect.objectContaining(BUSY));
    await holder.succeed();
    expect([await chained, await first(result)]).toEqual([['ok', ['a', 'b']], 'a']);
  });

  it('is not awaited once a step of its chain has thrown', async () => {
    const { result, holder } = await queuedRequest();
    result.step(boom);
    await holder.succeed();
    await settle();
    expect(await outcomeOf(result)).toBe(boom);
  });

  it('gives the refusal at the end of its chain', async () => {
    const { result, circuit } = await queuedRequest();
    circuit.forceOpen();
    expect(await outcomeOf(result.step('a'))).toMatchObject({ code: 'CIRCUIT_OPEN' });
  });
});

it('says when a queued answer of unknown kind may have been taken for a result', async () => {
  const { service, start, lines } = await queueing();
  start();
  service.untold(() => 1);
  await settle();
  expect(lines).toEqual([
    expect.stringContaining('was queued before its kind of result was known'),
  ]);
});

it('runs no fallback for a subscriber that left, and lets a stream wait without a timer of its own', async () => {
  const fallback = vi.fn();
  const { service, start, clock } = await queueing({}, { fallback });
  start();
  const streams = [1, 2].map(() => collect(service.observable(() => of(1))));
  expect(clock.timers).toBe(1);
  for (const { subscription } of streams) subscription.unsubscribe();
  await settle();
  expect([fallback.mock.calls, clock.timers]).toEqual([[], 0]);
});
