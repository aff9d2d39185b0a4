import { AsyncLocalStorage } from 'node:async_hooks';
import {
  CircuitBreaker,
  type CircuitBreakerOptionsInput,
  CircuitSignal,
} from 'nestjs-circuit-breaker';
import { NEVER, Observable, of, throwError } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { boom, collect, outcomeOf } from '../support/circuit.js';
import { provide } from '../support/nest.js';
import { deferred } from '../support/time.js';

const explode = () => {
  throw boom;
};

async function shop(options: CircuitBreakerOptionsInput<never>, circuitOptions = {}) {
  class Shop {
    @CircuitBreaker('shop', options) sync(work): string {
      return work();
    }
    @CircuitBreaker('shop', options) async promise(work, @CircuitSignal() signal?: AbortSignal) {
      return work(signal);
    }
    @CircuitBreaker('shop', options) observable(work): Observable<unknown> {
      return work();
    }
    @CircuitBreaker('shop', options) untold(work) {
      return work();
    }
  }
  const app = await provide(Shop, {
    defaults: circuitOptions,
    circuits: [{ name: 'shop', maxFails: 99 }],
  });
  return { ...app, circuit: app.registry.get('shop') };
}

describe.each([{}, { timeout: 100 }])('a fallback, with %o', (circuitOptions) => {
  it("answers failures and refusals in the method's kind, and changes no count", async () => {
    const fallback = vi.fn(() => 'spare');
    const { service, circuit } = await shop({ fallback }, circuitOptions);
    for (const expected of [boom, expect.objectContaining({ code: 'CIRCUIT_OPEN' })]) {
      fallback.mockClear();
      expect(service.sync(explode)).toBe('spare');
      await expect(service.promise(explode)).resolves.toBe('spare');
      expect(collect(service.observable(() => throwError(() => boom)))).toMatchObject({
        values: ['spare'],
        completed: true,
      });
      expect(fallback.mock.calls).toEqual([
        [expected, explode],
        [expected, explode],
        [expected, expect.any(Function)],
      ]);
      expect(fallback.mock.contexts).toEqual([service, service, service]);
      circuit.forceOpen();
    }
    expect(circuit.snapshot().calls).toEqual({ succeeded: 0, failed: 3, ignored: 0, refused: 3 });
  });

  it('never answers an ignored error or a cancelled call', async () => {
    const fallback = vi.fn();
    const { service, clock } = await shop({ fallback }, circuitOptions);
    expect(await outcomeOf(service.promise(() => Promise.reject({ status: 404 })))).toEqual({
      status: 404,
    });
    const [caller, work] = [new AbortController(), deferred()];
    const cancelled = outcomeOf(service.promise(() => work.promise, caller.signal));
    caller.abort();
    clock.advance(100);
    work.reject(boom);
    await cancelled;
    expect(await outcomeOf(service.promise(explode, AbortSignal.abort('gone')))).toBe('gone');
    expect(fallback).not.toHaveBeenCalled();
  });

  it("answers only refusals with fallbackOn: 'refusal'", async () => {
    const { service, circuit } = await shop(
      { fallback: () => 'spare', fallbackOn: 'refusal' },
      circuitOptions,
    );
    await expect(service.promise(explode)).rejects.toBe(boom);
    circuit.forceOpen();
    expect(await service.promise(explode)).toBe('spare');
  });

  it('passes on its own error', async () => {
    const own = new Error('no spare either');
    const { service, circuit } = await shop(
      {
        fallback: () => {
          throw own;
        },
      },
      circuitOptions,
    );
    for (let round = 0; round < 2; round++) {
      expect(() => service.sync(explode)).toThrow(own);
      await expect(service.promise(explode)).rejects.toBe(own);
      expect(collect(service.observable(explode)).error).toBe(own);
      circuit.forceOpen();
    }
    expect(await outcomeOf(service.untold(explode))).toBe(own);
  });
});

describe('a fallback', () => {
  it('answers a timeout and a busy circuit', async () => {
    const { service, clock } = await shop(
      { fallback: (error) => error.code },
      { timeout: 100, maxConcurrent: 2 },
    );
    const [promise, stream] = [
      service.promise(() => deferred().promise),
      collect(service.observable(() => NEVER)),
    ];
    expect(service.sync(explode)).toBe('CIRCUIT_BUSY');
    clock.advance(100);
    expect([await promise, stream.values]).toEqual(['CIRCUIT_TIMEOUT', ['CIRCUIT_TIMEOUT']]);
  });

  it("answers a timeout in its own caller's async context", async () => {
    const request = new AsyncLocalStorage();
    class Slow {
      @CircuitBreaker({ timeout: 100, fallback: () => request.getStore() }) async get() {
        return deferred().promise;
      }
      @CircuitBreaker({ timeout: 100, fallback: () => request.getStore() }) async *read() {
        yield await deferred().promise;
      }
    }
    const { service, clock } = await provide(Slow);
    const answers = [
      request.run('a', () => service.get()),
      request.run('b', () => service.get()),
      request.run('c', () => service.read().next()),
    ];
    clock.advance(100);
    expect(await Promise.all(answers)).toEqual(['a', 'b', { done: false, value: 'c' }]);
  });

  it('may answer in another kind, and an array stays one value', async () => {
    const answers = [of(1, 2), [1, 2], Promise.resolve(3)];
    const { service } = await shop({ fallback: () => answers.shift() });
    expect(await service.promise(explode)).toBe(2);
    expect(collect(service.observable(explode)).values).toEqual([[1, 2]]);
    await service.observable(explode).forEach((value) => expect(value).toBe(3));
  });

  it('runs once for a refusal of untold kind, however that is read', async () => {
    const fallback = vi.fn(() => 'spare');
    const { service, circuit } = await shop({ fallback });
    circuit.forceOpen();
    const answer = service.untold(explode);
    expect(fallback).toHaveBeenCalledOnce();
    expect([await answer, collect(answer).values]).toEqual(['spare', ['spare']]);
    expect(fallback).toHaveBeenCalledOnce();
  });

  it('is found by name on the live instance, an arrow function too', async () => {
    class Named {
      stock = 'old';
      arrow = () => 'arrow';
      @CircuitBreaker({ fallback: 'spare' }) async first(_item) {
        throw boom;
      }
      @CircuitBreaker({ fallback: 'arrow' }) async second() {
        throw boom;
      }
      spare(error, item) {
        return `${this.stock} ${item} ${error.message}`;
      }
    }
    const { service, module } = await provide(Named);
    await module.init();
    service.stock = 'new';
    expect([await service.first('tea'), await service.second()]).toEqual(['new tea boom', 'arrow']);
  });
});

it('a fallback answers an async method that takes no signal, and successes still count', async () => {
  class Light {
    @CircuitBreaker({ fallback: (error, work) => [error, work] }) get(work): Promise<unknown> {
      return work();
    }
  }
  const { service, registry } = await provide(Light);
  const reject = () => Promise.reject(boom);
  expect(await service.get(async () => 1)).toBe(1);
  expect([await service.get(reject), await service.get(explode)]).toEqual([
    [boom, reject],
    [boom, explode],
  ]);
  expect(registry.get('Light.get').snapshot().calls).toMatchObject({ succeeded: 1, failed: 2 });
});

describe('@CircuitSignal', () => {
  it("gives each call its own signal, joined with the caller's", async () => {
    const { service } = await shop({});
    const caller = new AbortController();
    const signals: AbortSignal[] = [];
    const work = (signal) => (signals.push(signal), deferred().promise);
    void service.promise(work, caller.signal);
    void service.promise(work);
    caller.abort('left');
    expect(signals.map(({ reason }) => reason)).toEqual(['left', undefined]);
    expect(signals).not.toContain(caller.signal);
  });

  it('belongs on one parameter of a method', () => {
    expect(() => CircuitSignal()(Object, undefined, 0)).toThrow(
      '@CircuitSignal() on a constructor',
    );
    const target = {};
    CircuitSignal()(target, 'get', 0);
    expect(() => CircuitSignal()(target, 'get', 1)).toThrow('put it on one parameter');
  });
});

describe('key', () => {
  it('gives each value a circuit, and sees the live instance', async () => {
    class Hosts {
      region = 'eu';
      @CircuitBreaker({
        maxFails: 1,
        key(host) {
          return `${this.region}.${host}`;
        },
      })
      async get(host) {
        if (host === 'down') throw boom;
        return host;
      }
    }
    const { service, registry } = await provide(Hosts);
    await outcomeOf(service.get('down'));
    expect([(await outcomeOf(service.get('down'))).code, await service.get('up')]).toEqual([
      'CIRCUIT_OPEN',
      'up',
    ]);
    expect(registry.get('Hosts.get').for('eu.down').state).toBe('open');
  });

  it.each([
    [() => undefined, 'the key is undefined'],
    [explode, 'boom'],
  ])('that is bad fails that call alone, in its kind (%#)', async (key: any, message) => {
    const work = vi.fn();
    const { service, circuit } = await shop({ key, fallback: work });
    expect(() => service.sync(work)).toThrow(message);
    await expect(service.promise(work)).rejects.toThrow(message);
    expect(collect(service.observable(work)).error.message).toContain(message);
    expect(work).not.toHaveBeenCalled();
    expect(circuit.snapshot().calls.failed).toBe(0);
  });
});
