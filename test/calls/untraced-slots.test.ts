import { AsyncLocalStorage } from 'node:async_hooks';
import { CircuitBreaker } from 'nestjs-circuit-breaker';
import { describe, expect, it, vi } from 'vitest';
import { boom, outcomeOf } from '../support/circuit.js';
import { methods, none } from '../support/methods.js';
import { provide } from '../support/nest.js';
import { deferred, settle } from '../support/time.js';

const ok = () => 'ok';
const BUSY = { code: 'CIRCUIT_BUSY' };

async function repeat(times, call) {
  for (let count = 0; count < times; count++) await call();
}

/** A circuit's only method, after the calls that are traced on trial. */
async function alone(options, own = {}) {
  class Client {
    @CircuitBreaker('only', own) async get(work) {
      return work();
    }
  }
  const app = await provide(Client, { circuits: [{ name: 'only', ...options }] });
  await app.module.init();
  const run = vi.spyOn(AsyncLocalStorage.prototype, 'run');
  await repeat(25, () => app.service.get(ok));
  const trials = run.mock.calls.length;
  run.mockClear();
  const start = () => {
    const work = deferred();
    return { ...work, result: outcomeOf(app.service.get(() => work.promise)) };
  };
  const startMany = (count) => Array.from({ length: count }, start);
  return { ...app, circuit: app.registry.get('only'), run, trials, start, startMany };
}

describe.each([
  ['no other option', {}, {}],
  ['a timeout', { timeout: '1h' }, {}],
  ['retries and the adaptive policy', { policy: 'adaptive' }, { retry: 2 }],
])('under maxConcurrent with %s', (_, options, own) => {
  it('a lone method uses async context for twenty calls, then only beyond half the slots', async () => {
    const { trials, run, startMany } = await alone({ ...options, maxConcurrent: 6 }, own);
    startMany(3);
    expect([trials, run.mock.calls.length]).toEqual([20, 0]);
    startMany(2);
    expect(run).toHaveBeenCalledTimes(2);
  });

  it('calls without it take slots like any other, and give them back however they end', async () => {
    const { service, circuit, startMany } = await alone({ ...options, maxConcurrent: 4 }, own);
    const mistake = Object.assign(new Error('not found'), { status: 404 });
    const [first, second] = startMany(2);
    first.resolve('ok');
    second.reject(mistake);
    expect([await first.result, await second.result]).toEqual(['ok', mistake]);
    const results = startMany(5).map(({ result }) => result);
    expect(await results[4]).toMatchObject(BUSY);
    await expect(service.get(ok)).rejects.toMatchObject(BUSY);
    expect(circuit.snapshot().calls).toEqual({ ...none, succeeded: 26, ignored: 1, refused: 2 });
  });

  it('the end of such a call gives a queued one its turn', async () => {
    const { service, startMany } = await alone({ ...options, maxConcurrent: 2, maxQueued: 1 }, own);
    const [untraced] = startMany(2);
    const queued = service.get(ok);
    untraced.resolve();
    expect(await queued).toBe('ok');
  });

  it('such a call lends its slot to a call that it makes at once', async () => {
    const { service, start } = await alone({ ...options, maxConcurrent: 2 }, own);
    const inner = deferred();
    const outer = service.get(() => service.get(() => inner.promise));
    const other = start();
    inner.resolve('inner');
    other.resolve('other');
    expect([await outer, await other.result]).toEqual(['inner', 'other']);
  });
});

describe('every call under maxConcurrent is traced', () => {
  const nestAtOnce = (count, outer, inner) =>
    Promise.all(Array.from({ length: count }, () => outer(() => settle().then(() => inner(ok)))));

  it('where the circuit has another method, even one that has never been called', async () => {
    const { service, module } = await methods({ maxConcurrent: 4 });
    await module.init();
    await repeat(50, () => service.outer(ok));
    const [outer, inner] = [service.outer.bind(service), service.inner.bind(service)];
    expect(await nestAtOnce(4, outer, inner)).toEqual(Array(4).fill('ok'));
  });

  it('once the circuit has been used by execute', async () => {
    const { service, circuit } = await alone({ maxConcurrent: 4 });
    await circuit.execute(ok);
    const get = service.get.bind(service);
    expect(await nestAtOnce(4, get, circuit.execute.bind(circuit))).toEqual(Array(4).fill('ok'));
  });

  it('once every slot has been taken', async () => {
    const { service, startMany } = await alone({ maxConcurrent: 4 });
    for (const { resolve, result } of startMany(4)) await (resolve(), result);
    const get = service.get.bind(service);
    expect(await nestAtOnce(4, get, get)).toEqual(Array(4).fill('ok'));
  });

  it('where there is one slot', async () => {
    const { trials } = await alone({ maxConcurrent: 1 });
    expect(trials).toBe(25);
  });

  it('where the method calls itself by name', async () => {
    class Tree {
      @CircuitBreaker({ maxConcurrent: 2 }) async depth(level: number): Promise<number> {
        await Promise.resolve();
        return level === 0 ? 0 : 1 + (await this.depth(level - 1));
      }
    }
    const { service } = await provide(Tree);
    await repeat(50, () => service.depth(0));
    expect(await Promise.all([service.depth(2), service.depth(3)])).toEqual([2, 3]);
  });
});

it('a method that ends a wait, whose reader calls that method again, keeps its own slot', async () => {
  const { service, start, startMany, circuit } = await alone({ maxConcurrent: 8 });
  const other = await methods({ maxConcurrent: 1, maxQueued: 1 });
  const stop = new AbortController();
  other.start();
  const again: ReturnType<typeof start>[] = [];
  other.circuit
    .observe(() => Promise.reject(boom), { signal: stop.signal })
    .subscribe({ error: () => again.push(start()) });
  await service.get(() => stop.abort());
  again[0].resolve();
  await again[0].result;
  startMany(9);
  expect(circuit.snapshot().calls).toMatchObject({ refused: 1 });
});
