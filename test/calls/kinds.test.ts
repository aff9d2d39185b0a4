import { Readable } from 'node:stream';
import { CircuitBreaker, CircuitSignal } from 'nestjs-circuit-breaker';
import { firstValueFrom, isObservable, map, NEVER, Observable, of, retry, throwError } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { boom, collect, drive, outcomeOf } from '../support/circuit.js';
import { provide } from '../support/nest.js';
import { settle } from '../support/time.js';

const none = { succeeded: 0, failed: 0, ignored: 0, refused: 0 };
const refusal = { code: 'CIRCUIT_OPEN' };
const explode = () => {
  throw boom;
};

class Kinds {
  @CircuitBreaker('all') sync(work): number {
    return work();
  }
  @CircuitBreaker('all') async asynchronous(work) {
    return work();
  }
  @CircuitBreaker('all') promise(work): Promise<unknown> {
    return work();
  }
  @CircuitBreaker('all') observable(work): Observable<unknown> {
    return work();
  }
  @CircuitBreaker('all') async *generator(work) {
    yield work();
  }
  @CircuitBreaker('all') untold(work) {
    return work();
  }
  @CircuitBreaker('all') union(work): number | Promise<number> {
    return work();
  }
  @CircuitBreaker('all', { returns: 'sync' }) untouched(work) {
    return work();
  }
  @CircuitBreaker('all') signalled(work, @CircuitSignal() signal?: AbortSignal) {
    return work(signal);
  }
}

async function kinds(options = {}) {
  const app = await provide(Kinds, { circuits: [{ name: 'all', ...options }] });
  const story = drive(app.registry.get('all'));
  return { ...app, ...story, calls: () => story.circuit.snapshot().calls };
}

describe('a refusal on the first call', () => {
  it('comes as the type tells: thrown, rejected, emitted or on iteration', async () => {
    const { service, circuit } = await kinds();
    const work = vi.fn();
    circuit.forceOpen();
    expect(() => service.sync(work)).toThrow(expect.objectContaining(refusal));
    expect(() => service.untouched(work)).toThrow(expect.objectContaining(refusal));
    for (const promise of [service.asynchronous(work), service.promise(work)]) {
      expect(promise).toBeInstanceOf(Promise);
      expect(await outcomeOf(promise)).toMatchObject(refusal);
    }
    expect(service.observable(work)).not.toHaveProperty('then');
    expect(collect(service.observable(work)).error).toMatchObject(refusal);
    await expect(service.generator(work).next()).rejects.toMatchObject(refusal);
    expect(service.generator(work)).not.toHaveProperty('then');
    expect(work).not.toHaveBeenCalled();
  });

  it.each(['untold', 'union'])(
    'of an %s kind can be awaited, piped, iterated or dropped',
    async (method) => {
      const { service, circuit, calls } = await kinds();
      circuit.forceOpen();
      const [call, cleanUp] = [() => service[method](explode), vi.fn()];
      call();
      expect(await outcomeOf(call())).toMatchObject(refusal);
      expect(await call().catch((error) => error)).toMatchObject(refusal);
      await expect(call().finally(cleanUp)).rejects.toMatchObject(refusal);
      expect(collect(call().pipe(map(String))).error).toMatchObject(refusal);
      await expect(call()[Symbol.asyncIterator]().next()).rejects.toMatchObject(refusal);
      await settle();
      expect(cleanUp).toHaveBeenCalledOnce();
      expect(calls().refused).toBe(6);
    },
  );

  it('of an untold kind passes through an outer circuit as ignored, and teaches it nothing', async () => {
    const [outer, inner] = [await kinds(), await kinds()];
    inner.circuit.forceOpen();
    expect(collect(outer.service.untold(() => inner.service.untold(explode))).error).toMatchObject(
      refusal,
    );
    expect(outer.calls()).toEqual({ ...none, ignored: 1 });
    outer.circuit.forceOpen();
    expect(isObservable(outer.service.untold(explode))).toBe(true);
  });
});

it('a return type recorded as Function, as after import type, tells nothing', async () => {
  class TypeOnly {
    @CircuitBreaker('all') get(): () => void {
      return explode;
    }
  }
  const { service, registry } = await provide(TypeOnly, { circuits: [{ name: 'all' }] });
  registry.get('all').forceOpen();
  expect(isObservable(service.get())).toBe(true);
});

describe('an earlier call', () => {
  it('tells how a later refusal comes', async () => {
    const refusalAfter = async (result) => {
      const { service, circuit } = await kinds();
      service.untold(() => result);
      circuit.forceOpen();
      return () => service.untold(explode);
    };
    expect(await refusalAfter(1)).toThrow(expect.objectContaining(refusal));
    await expect((await refusalAfter(Promise.resolve()))()).rejects.toMatchObject(refusal);
    const emitted = (await refusalAfter(of(1)))();
    expect([emitted.then, collect(emitted).error.code]).toEqual([undefined, 'CIRCUIT_OPEN']);
    await expect(
      (
        await refusalAfter(
          (async function* () {
            yield 1;
          })(),
        )
      )().next(),
    ).rejects.toMatchObject(refusal);
  });

  it('does not bind a method that changes its kind', async () => {
    const { service, calls } = await kinds();
    expect(await firstValueFrom(service.untold(() => of(1)))).toBe(1);
    expect(await service.untold(async () => 2)).toBe(2);
    expect(service.untold(() => 3)).toBe(3);
    expect(calls()).toEqual({ ...none, succeeded: 3 });
  });

  it('does not override the declared kind', async () => {
    const { service, circuit } = await kinds();
    expect(service.promise(() => 1)).toBe(1);
    circuit.forceOpen();
    await expect(service.promise(explode)).rejects.toMatchObject(refusal);
  });

  it('tells how an error thrown at once comes', async () => {
    const { service, calls } = await kinds();
    expect(() => service.untold(explode)).toThrow(boom);
    service.untold(() => NEVER);
    expect(collect(service.untold(explode)).error).toBe(boom);
    service.untold(async function* () {
      yield 1;
    });
    await expect(service.untold(explode).next()).rejects.toBe(boom);
    expect(calls().failed).toBe(3);
  });
});

describe('results', () => {
  it('count, and errors stay the same object', async () => {
    const { service, calls } = await kinds({ maxFails: 99 });
    expect(service.sync(() => 1)).toBe(1);
    expect(service.untold(() => null)).toBe(null);
    expect(() => service.sync(explode)).toThrow(boom);
    expect(await service.asynchronous(() => 1)).toBe(1);
    await expect(service.asynchronous(explode)).rejects.toBe(boom);
    await expect(service.promise(explode)).rejects.toBe(boom);
    await expect(service.promise(() => Promise.reject({ status: 404 }))).rejects.toEqual({
      status: 404,
    });
    expect(calls()).toEqual({ ...none, succeeded: 3, failed: 3, ignored: 1 });
  });

  it('that are thenables run once', async () => {
    const { service, calls } = await kinds();
    const then = vi.fn((_, reject) => reject(boom));
    await expect(service.promise(() => ({ then }))).rejects.toBe(boom);
    await expect(service.untold(() => Object.assign(() => 1, { then }))).rejects.toBe(boom);
    expect(then).toHaveBeenCalledTimes(2);
    expect(calls().failed).toBe(2);
  });

  it("that are byte streams, or marked 'sync', stay the same object", async () => {
    const { service } = await kinds();
    for (const stream of [Readable.from([1]), new ReadableStream()]) {
      expect(service.untold(() => stream)).toBe(stream);
    }
    const query = { then: vi.fn() };
    expect(service.untouched(() => query) === query).toBe(true);
  });

  it('of an async method obey the options that follow each call', async () => {
    const { service, calls } = await kinds({ isFailureResult: (value) => value === 'bad' });
    expect(await service.asynchronous(() => 'bad')).toBe('bad');
    expect(service.sync(() => 'bad')).toBe('bad');
    expect(calls().failed).toBe(2);
  });
});

describe('an Observable method', () => {
  it('that is declared runs when it is called, and anew for each later subscription', async () => {
    const { service } = await kinds();
    const work = vi.fn(() => throwError(() => boom));
    const stream = service.observable(work);
    expect(work).toHaveBeenCalledOnce();
    collect(stream.pipe(retry(1)));
    expect(work).toHaveBeenCalledTimes(2);
  });

  it('that is untold still runs once for each subscription', async () => {
    const { service, calls } = await kinds();
    const work = vi.fn(() => throwError(() => boom));
    collect(service.untold(work).pipe(retry(2)));
    expect(work).toHaveBeenCalledTimes(3);
    expect(calls()).toEqual({ ...none, failed: 3 });
  });

  it('that is untold holds no slot until subscribed', async () => {
    const { service, fail, clock, start, calls } = await kinds({ maxFails: 1, maxConcurrent: 1 });
    await fail();
    clock.advance(5000);
    const stream = service.untold(() => of(1));
    const probe = start();
    expect(probe.admitted).toBe(true);
    await probe.succeed();
    const busy = start();
    const madeWhileBusy = service.untold(() => of(2));
    await busy.succeed();
    expect([collect(stream).values, collect(madeWhileBusy).values]).toEqual([[1], [2]]);
    expect(calls().refused).toBe(0);
  });

  it('that is untold, made while open, is admitted if subscribed later', async () => {
    const { service, circuit } = await kinds();
    service.untold(() => NEVER);
    circuit.forceOpen();
    const stream = service.untold(() => of(1));
    circuit.reset();
    expect(collect(stream).values).toEqual([1]);
  });

  it('that is untold keeps the signal it was made with', async () => {
    const { service, clock, circuit } = await kinds();
    circuit.configure({ timeout: 100 });
    let signal;
    collect(service.signalled((given) => ((signal = given), NEVER)));
    clock.advance(100);
    expect(signal.reason.code).toBe('CIRCUIT_TIMEOUT');
  });
});
