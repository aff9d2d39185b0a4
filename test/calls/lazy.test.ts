import { runInNewContext } from 'node:vm';
import { CircuitBreaker } from 'nestjs-circuit-breaker';
import { isObservable } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { boom, outcomeOf } from '../support/circuit.js';
import { methods, none, OPEN } from '../support/methods.js';
import { provide } from '../support/nest.js';
import { deferred, settle } from '../support/time.js';

// test/clients/lazy.test.ts has the real libraries that these stand for.

class Query {
  static table = 'users';
  model = Query;
  limit = 0;
  #filters: string[] = [];
  readonly #run;

  constructor(run: (filters: string[]) => unknown = (filters) => filters) {
    this.#run = run;
  }
  get filters() {
    return this.#filters;
  }
  where(filter) {
    this.#filters.push(filter);
    return this;
  }
  clone() {
    return new Query(this.#run);
  }
  async exec() {
    return this.#run([...this.#filters]);
  }
  then(...handlers) {
    return this.exec().then(...handlers);
  }
}

class Cursor {
  #rows = [1, 2];
  async toArray() {
    return this.#rows;
  }
  async *[Symbol.asyncIterator]() {
    yield* this.#rows;
    throw boom;
  }
}

class ApiPromise extends Promise<unknown> {
  #id = 'id';
  requestId() {
    return this.#id;
  }
}

describe.each(['untold', 'promise'])('a builder from an %s method', (method) => {
  it.each([{}, { timeout: 100 }])(
    'runs when it is awaited, as it was chained (%o)',
    async (options) => {
      const { service, calls, clock } = await methods(options);
      const run = vi.fn((filters) => filters);
      const query = service[method](() => new Query(run)).where('a');
      await settle();
      clock.advance(1000);
      expect([run.mock.calls, calls()]).toEqual([[], none]);
      expect(await query.where('b')).toEqual(['a', 'b']);
      expect([run.mock.calls.length, calls()]).toEqual([1, { ...none, succeeded: 1 }]);
    },
  );

  it('is refused when it is awaited, whatever was chained', async () => {
    const { service, circuit, calls } = await methods();
    const run = vi.fn();
    const earlier = service[method](() => new Query(run));
    await service[method](async () => 'a plain promise, this once');
    circuit.forceOpen();
    const refused = service[method](run).where('a').clone();
    await settle();
    for (const query of [earlier, refused, refused.exec()]) {
      expect(await outcomeOf(query)).toMatchObject(OPEN);
    }
    await expect(refused[Symbol.asyncIterator]().next()).rejects.toMatchObject(OPEN);
    expect([run.mock.calls, calls().refused]).toEqual([[], 2]);
  });
});

describe('a builder', () => {
  it('looks like itself', async () => {
    const { service } = await methods();
    const original = new Query();
    const query = service.untold(() => original);
    query.limit = 3;
    expect([query instanceof Query, query.constructor, query.model.table]).toEqual([
      true,
      Query,
      'users',
    ]);
    expect([query.where('a') === query, query.filters, original.limit]).toEqual([true, ['a'], 3]);
    expect(Object.entries(query).map(([name]) => name)).toEqual(['model', 'limit']);
    delete query.limit;
    expect('limit' in query).toBe(false);
    const frozen = Object.freeze({ then: (resolve) => resolve(1), more: () => 2 });
    expect([await service.untold(() => frozen), service.untold(() => frozen).more()]).toEqual([
      1, 2,
    ]);
  });

  it('is counted however it is started, and each time', async () => {
    const { service, calls } = await methods({ maxFails: 99 });
    const failing = () => service.untold(() => new Query(() => Promise.reject(boom)));
    const query = failing();
    const ends = [failing().exec(), failing().clone(), failing().finally(String), query];
    for (const end of [...ends, query, query.clone()]) expect(await outcomeOf(end)).toBe(boom);
    expect(await failing().catch((error) => error)).toBe(boom);
    expect(calls()).toEqual({ ...none, failed: 7 });
  });

  it('shares a run between those who wait at once, unless it changed between them', async () => {
    const { service, calls } = await methods();
    const query = service.untold(() => new Query());
    const answers = [query.then(), query.then(), query.where('a').then()];
    expect([await Promise.all(answers), calls().succeeded]).toEqual([[[], [], ['a']], 2]);
  });

  it('holds no probe slot until it is awaited, and then is the probe', async () => {
    const { service, circuit, toHalfOpen } = await methods();
    await toHalfOpen();
    service.untold(() => new Query());
    expect([await service.untold(() => new Query()), circuit.state]).toEqual([[], 'closed']);
  });

  it('times out and falls back', async () => {
    const { service, circuit, clock } = await methods(
      { timeout: 100 },
      { fallback: (e) => e.code },
    );
    const find = () => service.untold(() => new Query(() => deferred().promise)).where('a');
    const hung = find().then();
    clock.advance(100);
    circuit.forceOpen();
    expect([await hung, await find()]).toEqual(['CIRCUIT_TIMEOUT', 'CIRCUIT_OPEN']);
  });

  it('that is refused throws where it would be taken for data, and tells error listeners', async () => {
    const { service, circuit } = await methods({}, { returns: 'lazy' });
    circuit.forceOpen();
    const refused = service.untold(vi.fn());
    for (const use of [
      String,
      (query) => [...query],
      JSON.stringify,
      (query) => query.toString(),
      (query) => query.stream().pipe(),
    ]) {
      expect(() => use(refused)).toThrow(expect.objectContaining(OPEN));
    }
    const [onData, onError] = [vi.fn(), vi.fn()];
    refused.stream().on('data', onData).once('error', onError);
    const onEnd = vi.fn();
    refused.end(onEnd);
    await settle();
    expect(onEnd).toHaveBeenCalledWith(expect.objectContaining(OPEN));
    await expect(refused.catch(TypeError, vi.fn())).rejects.toMatchObject(OPEN);
    expect([onData.mock.calls, onError.mock.calls, isObservable(refused)]).toMatchObject([
      [],
      [[OPEN]],
      false,
    ]);
  });

  it('is known by its class before any call', async () => {
    class Users {
      @CircuitBreaker('users') query(): Query {
        return new Query();
      }
      @CircuitBreaker('users') cursor(): Cursor {
        return new Cursor();
      }
    }
    const { service, registry } = await provide(Users, { circuits: [{ name: 'users' }] });
    registry.get('users').forceOpen();
    await expect(service.query().where('a').exec()).rejects.toMatchObject(OPEN);
    await expect(service.cursor().toArray()).rejects.toMatchObject(OPEN);
  });
});

it("any object is a builder under returns: 'lazy'", async () => {
  const { service, calls } = await methods({}, { returns: 'lazy' });
  await outcomeOf(service.untold(() => ({ send: () => Promise.reject(boom) })).send());
  expect(calls()).toEqual({ ...none, failed: 1 });
});

it('a cursor keeps its methods, is no thenable, and is counted by either way of reading', async () => {
  const { service, calls } = await methods();
  const cursor = await service.untold(() => new Cursor());
  expect(await cursor.toArray()).toEqual([1, 2]);
  const rows: number[] = [];
  const reading = async () => {
    for await (const row of service.untold(() => new Cursor())) rows.push(row);
  };
  await expect(reading()).rejects.toBe(boom);
  expect([rows, calls()]).toEqual([[1, 2], { ...none, succeeded: 1, failed: 1 }]);
});

describe('a promise with more to it', () => {
  it.each([
    () => ApiPromise.resolve(1),
    () => Object.assign(Promise.resolve(1), { requestId: () => 'id' }),
  ])('keeps that, and is one call however often it is awaited (%#)', async (request) => {
    const { service, calls } = await methods();
    const answer = service.promise(request);
    expect([answer.requestId(), await answer, await answer]).toEqual(['id', 1, 1]);
    expect(calls()).toEqual({ ...none, succeeded: 1 });
  });

  it('is one call through all its views', async () => {
    const { service, calls } = await methods();
    const work = Promise.reject(boom);
    const request = service.promise(() =>
      Object.assign(work, { json: () => ApiPromise.resolve(work) }),
    );
    await Promise.allSettled([request, request.json()]);
    expect(calls()).toEqual({ ...none, failed: 1 });
  });

  it('holds its slot for the turn, and is never refused once it is under way', async () => {
    const { service, start, circuit, calls } = await methods({ maxConcurrent: 1 });
    const answer = service.promise(() => ApiPromise.resolve(1));
    expect(start().admitted).toBe(false);
    await settle();
    expect(start().admitted).toBe(true);
    circuit.forceOpen();
    expect([await answer, calls().succeeded]).toEqual([1, 1]);
  });

  it("is not another realm's plain promise, which is counted unawaited", async () => {
    const { service, calls } = await methods();
    void service.promise(() => runInNewContext('Promise.resolve()'));
    await settle();
    expect(calls().succeeded).toBe(1);
  });
});

it('a result that objects to unknown properties passes untouched', async () => {
  const { service } = await methods();
  const get = (target, key) => (key === 'then' || key in target ? target[key] : JSON.parse(''));
  for (const config of [new Proxy({}, { get }), new Proxy({ subscribe: true }, { get })]) {
    expect(service.untold(() => config) === config).toBe(true);
    expect((await service.outer(() => config)) === config).toBe(true);
  }
});
