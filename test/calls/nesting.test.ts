import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { CircuitBreaker, createCircuit } from 'nestjs-circuit-breaker';
import {
  defer,
  firstValueFrom,
  from,
  lastValueFrom,
  of,
  Subject,
  switchMap,
  throwError,
} from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { boom, collect, drive, outcomeOf } from '../support/circuit.js';
import { methods, none, OPEN } from '../support/methods.js';
import { provide } from '../support/nest.js';
import { deferred, settle } from '../support/time.js';

const ok = () => 'ok';
const down = () => Promise.reject(new Error('down'));
const hang = () => deferred().promise;
const BUSY = { code: 'CIRCUIT_BUSY' };

/** Ways for a call to reach the dependency through another call of its circuit. */
const NESTS = {
  'at once': ({ service }, work) => service.outer(() => service.inner(work)),
  'after an await': ({ service }, work) =>
    service.outer(() => settle().then(() => service.inner(work))),
  'three deep': ({ service }, work) =>
    service.outer(() => service.promise(() => service.inner(work))),
  'through the same method': ({ service }, work) => service.outer(() => service.outer(work)),
  'through another circuit': ({ service }, work) =>
    service.outer(() => createCircuit().execute(() => service.inner(work))),
  'by execute': ({ circuit }, work) => circuit.execute(() => circuit.execute(work)),
  'in an Observable': ({ service }, work) =>
    lastValueFrom(service.observable(() => defer(() => service.inner(work)))),
  'as a returned Observable': ({ service }, work) =>
    firstValueFrom(service.untold(() => service.observable(() => defer(async () => work())))),
  'as a returned from(promise)': ({ service }, work) =>
    firstValueFrom(service.observable(() => from(service.inner(work)))),
  'in a generator': async ({ service }, work) => {
    for await (const value of service.generator(() => service.inner(work))) return value;
  },
  'as a returned builder': ({ service }, work) =>
    service.promise(() =>
      service.untold(() => ({ then: (...handlers) => (async () => work())().then(...handlers) })),
    ),
};

describe.each(Object.entries(NESTS))('a call nested %s', (_, nest: any) => {
  it.each([{}, { maxConcurrent: 1 }, { timeout: 100 }])(
    'counts each failure once, and closes the circuit as a probe (%o)',
    async (options) => {
      const app = await methods({ maxFails: 4, ...options });
      for (let call = 1; call <= 4; call++) {
        expect((await outcomeOf(nest(app, down))).message).toBe('down');
        expect(app.circuit.snapshot().fails).toBe(call);
      }
      app.clock.advance(5000);
      await outcomeOf(nest(app, down));
      expect([app.circuit.state, app.calls().failed]).toEqual(['open', 5]);
      app.clock.advance(5000);
      expect([await nest(app, ok), app.circuit.state]).toEqual(['ok', 'closed']);
      await settle();
      expect(app.calls()).toMatchObject({ succeeded: 1, refused: 0 });
    },
  );

  it("shows one success, or one caller's mistake, in the totals", async () => {
    const app = await methods({ maxConcurrent: 9 });
    await nest(app, ok);
    await settle();
    expect(app.calls()).toEqual({ ...none, succeeded: 1 });
    await outcomeOf(nest(app, () => Promise.reject({ status: 404 })));
    await settle();
    expect(app.calls()).toEqual({ ...none, succeeded: 1, ignored: 1 });
  });

  it('passes with a call that ramp-up admitted', async () => {
    const app = await methods({ rampUp: '10s' });
    await app.toHalfOpen();
    await app.succeed();
    const answers: unknown[] = [];
    for (let call = 0; call < 30; call++) answers.push(await outcomeOf(nest(app, ok)));
    expect(answers.filter((answer) => answer === 'ok')).toHaveLength(3);
    await settle();
    expect(app.calls().refused).toBe(27);
  });

  it.each([
    [30, 'open'],
    [40, 'closed'],
  ])('keeps a rate of a third true: a threshold of %d leaves it %s', async (threshold, state) => {
    const app = await methods({
      policy: 'failure-rate',
      failureRateThreshold: threshold,
      minimumCalls: 30,
    });
    for (let call = 1; call <= 33; call++) await outcomeOf(nest(app, call % 3 ? ok : down));
    expect(app.circuit.state).toBe(state);
  });
});

it('a method that names another of its circuit counts right from its first call', async () => {
  class Pages {
    @CircuitBreaker('pages') async walk(left) {
      await settle();
      return left > 0 ? this.walk(left - 1) : down();
    }
    @CircuitBreaker('other') async wrap() {
      return this.walk(4).catch(ok);
    }
  }
  const { service, registry } = await provide(Pages, {
    circuits: [{ name: 'pages' }, { name: 'other' }],
  });
  await service.wrap();
  expect(registry.get('pages').snapshot().calls).toEqual({ ...none, failed: 1 });
  const run = vi.spyOn(AsyncLocalStorage.prototype, 'run');
  await drive(registry.get('other')).succeed();
  expect(run).not.toHaveBeenCalled();
});

describe('a probe', () => {
  it('takes parallel inner calls along, is one probe, and lets no stranger in', async () => {
    const { service, circuit, toHalfOpen, start } = await methods({ halfOpenCalls: 1 });
    await toHalfOpen();
    const end = deferred();
    const probe = service.outer(async () => {
      await settle();
      return [await Promise.all([1, 2, 3].map((n) => service.inner(() => n))), await end.promise];
    });
    await settle();
    await settle();
    expect([circuit.state, start().admitted]).toEqual(['half-open', false]);
    end.resolve('end');
    expect([await probe, circuit.state]).toEqual([[[1, 2, 3], 'end'], 'closed']);
  });

  it('gives no pass to work that outlives it', async () => {
    const { service, toHalfOpen, start } = await methods();
    await toHalfOpen();
    const go = deferred();
    const late: Promise<unknown>[] = [];
    const later = () => outcomeOf(go.promise.then(() => service.inner(ok)));
    await outcomeOf(
      service.outer(() => {
        late.push(later(), service.inner(later));
        throw Object.assign(new Error(), { status: 404 });
      }),
    );
    expect(start().admitted).toBe(true);
    go.resolve();
    expect(await Promise.all(late)).toMatchObject([OPEN, OPEN]);
  });

  it("gives no pass to its subscriber's calls, nor to another key's", async () => {
    const { service, circuit, toHalfOpen } = await methods({ rampUp: '10s' });
    await toHalfOpen();
    circuit.for('other').forceOpen();
    let otherKey;
    const source = () => ((otherKey = outcomeOf(circuit.for('other').execute(ok))), of(1, 2));
    const answers: unknown[] = [];
    service.observable(source).subscribe(() => answers.push(outcomeOf(service.inner(ok))));
    expect(await Promise.all([otherKey, ...answers])).toMatchObject([OPEN, 'ok', OPEN]);
  });

  it('fails by an inner failure that it catches, and its next inner call is refused', async () => {
    const { service, circuit, toHalfOpen } = await methods();
    await toHalfOpen();
    const answer = await service.outer(async () => {
      await outcomeOf(service.inner(down));
      return outcomeOf(service.inner(ok));
    });
    expect([answer.code, circuit.state]).toEqual(['CIRCUIT_OPEN', 'open']);
  });

  it('keeps its pass when another probe closes the circuit into a ramp', async () => {
    const { service, toHalfOpen, succeed, clock } = await methods({ rampUp: '1h' });
    await toHalfOpen();
    const go = deferred();
    const slow = service.outer(() => go.promise.then(() => service.inner(ok)));
    clock.advance(10_000);
    await succeed(2);
    go.resolve();
    expect(await slow).toBe('ok');
  });

  it('whose inner call lost its context says so, and does not wedge the circuit', async () => {
    const { service, circuit, toHalfOpen, lines } = await methods();
    const elsewhere = AsyncResource.bind(() => service.inner(ok));
    const charge = () => outcomeOf(service.outer(() => settle().then(elsewhere)));
    await toHalfOpen();
    expect([(await charge()).code, await charge()]).toEqual(['CIRCUIT_OPEN', 'ok']);
    expect(circuit.state).toBe('closed');
    expect(lines.join()).toContain('Methods.outer made an inner call that lost its async context');
  });

  it("proves nothing by another key's or another circuit's refusal", async () => {
    const { service, circuit, toHalfOpen } = await methods();
    const other = await methods();
    await Promise.all([toHalfOpen(), other.toHalfOpen()]);
    other.start();
    circuit.for('key').forceOpen();
    for (const refusing of [other.circuit, circuit.for('key')]) {
      expect(await outcomeOf(service.outer(() => refusing.execute(ok)))).toMatchObject(OPEN);
    }
    expect(circuit.state).toBe('half-open');
  });
});

describe('a slot of maxConcurrent', () => {
  it('is lent to one inner call at a time', async () => {
    const { service, start } = await methods({ maxConcurrent: 2 });
    const inner = () => outcomeOf(service.inner(() => settle().then(ok)));
    const answers = await service.outer(async () => [
      ...(await Promise.all([inner(), inner(), inner()])),
      await inner(),
    ]);
    expect(answers).toMatchObject(['ok', 'ok', BUSY, 'ok']);
    expect([start(), start(), start()].map(({ admitted }) => admitted)).toEqual([
      true,
      true,
      false,
    ]);
  });

  it('stays with an inner call that outlives the calls around it', async () => {
    const { service, start } = await methods({ maxConcurrent: 1 });
    const end = deferred();
    await service.outer(() => service.promise(async () => void service.inner(() => end.promise)));
    expect(start().admitted).toBe(false);
    end.resolve();
    await settle();
    expect([start().admitted, start().admitted]).toEqual([true, false]);
  });

  it('returns to the outermost call when the one between has ended', async () => {
    const { service, start } = await methods({ maxConcurrent: 1 });
    const answer = service.outer(async () => {
      let deepest;
      await service.promise(async () => void (deepest = service.inner(settle)));
      await deepest;
      return service.inner(hang);
    });
    await settle();
    await settle();
    expect([await Promise.race([answer, settle()]), start().admitted]).toEqual([undefined, false]);
  });

  it('that a stream lent while it was made still serves its subscriber', async () => {
    const { service, start } = await methods({ maxConcurrent: 1 });
    const stream = service.observable(() => {
      const token = service.inner(() => settle().then(ok));
      return defer(() => token);
    });
    expect(await lastValueFrom(stream)).toBe('ok');
    expect([start().admitted, start().admitted]).toEqual([true, false]);
  });

  it('is no failure when it is missing, whatever isFailure says', async () => {
    const { service, calls } = await methods({ maxConcurrent: 1, isFailure: () => true });
    await outcomeOf(service.outer(() => Promise.all([service.inner(hang), service.inner(ok)])));
    expect(calls()).toEqual({ ...none, ignored: 1, refused: 1 });
  });
});

describe('counting', () => {
  const consecutive = { policy: 'max-consecutive-fails', maxFails: 3 };

  it('takes a failure that the outer method catches or replaces once', async () => {
    for (const handle of [ok, () => Promise.reject(new Error('replaced'))]) {
      const { service, circuit, calls } = await methods(consecutive);
      for (let call = 0; call < 3; call++) {
        await outcomeOf(service.outer(() => service.inner(down).catch(handle)));
      }
      expect([circuit.state, calls()]).toEqual(['open', { ...none, failed: 3 }]);
    }
  });

  it('finds nesting after an await by a caught failure, at the cost of one call', async () => {
    const { service, circuit } = await methods(consecutive);
    for (let call = 0; call < 4; call++) {
      await service.outer(() => settle().then(() => service.inner(down).catch(ok)));
    }
    expect(circuit.state).toBe('open');
  });

  it("lets no inner success hide the outer call's own failures", async () => {
    const { service, circuit } = await methods(consecutive);
    const charge = () => service.inner(ok).then(() => (service.sync(ok), down()));
    for (let call = 0; call < 3; call++) await outcomeOf(service.outer(charge));
    expect(circuit.state).toBe('open');
  });

  it("keeps a long call's inner outcomes in step with a window", async () => {
    const { service, circuit, fail } = await methods({ policy: 'failure-rate' });
    service.sync(() => service.sync(ok));
    void service.outer(async () => {
      for (let call = 1; call <= 95; call++) await outcomeOf(service.inner(call % 25 ? ok : down));
      return hang();
    });
    await settle();
    await fail(20);
    expect(circuit.snapshot()).toMatchObject({ state: 'closed', fails: 23 });
  });

  it('takes one timeout, slow call or bad value once', async () => {
    const { service, clock, calls } = await methods({
      timeout: 100,
      slowCallDuration: 50,
      isFailureResult: (value) => value === 'bad',
      maxFails: 99,
    });
    const hung = outcomeOf(
      service.outer(
        () => (clock.skip(10), Promise.all([service.inner(hang), service.inner(hang)])),
      ),
    );
    clock.advance(200);
    expect([(await hung).code, calls().failed]).toEqual(['CIRCUIT_TIMEOUT', 1]);
    await service.outer(() => service.inner(() => clock.skip(60)));
    await service.outer(() => service.inner(() => 'bad'));
    expect(calls()).toMatchObject({ failed: 3, succeeded: 0 });
  });

  it('takes the outer outcome when the inner calls tell nothing', async () => {
    const { service, calls } = await methods();
    await service.outer(() => outcomeOf(service.inner(() => Promise.reject({ status: 404 }))));
    await service.outer(() => void service.observable(() => of(1)));
    expect(calls()).toEqual({ ...none, succeeded: 2, ignored: 1 });
  });

  it.each([{}, { maxConcurrent: 99 }])(
    'takes one error object from separate calls each time (%o)',
    async (options) => {
      const { service, calls, start } = await methods({ maxFails: 99, ...options });
      const shared = () => Promise.reject(boom);
      const either = (call) => outcomeOf(service[call % 2 ? 'inner' : 'outer'](shared));
      for (let call = 0; call < 4; call++) await either(call);
      await Promise.all([0, 1, 2, 3].map(either));
      for (const call of [start(), start(), start()].reverse()) await call.fail();
      await outcomeOf(service.outer(() => Promise.allSettled([1, 3].map(either))));
      expect(calls().failed).toBe(13);
    },
  );

  it('marks a repeated outcome in its event', async () => {
    const { service, registry } = await methods();
    const events = collect(registry.events$);
    await outcomeOf(service.outer(() => service.inner(down)));
    expect(events.values).toMatchObject([
      { outcome: 'failed' },
      { outcome: 'ignored', nested: true },
    ]);
    expect(events.values[0]).not.toHaveProperty('nested');
  });

  it('takes a nest that it would have refused as one such call', async () => {
    const { service, circuit } = await methods({ observeOnly: true });
    circuit.forceOpen();
    await service.outer(() => service.inner(ok));
    collect(service.observable(() => of(1)));
    expect(circuit.snapshot().wouldRefuse).toBe(2);
  });

  it('does not take calls chained after a stream for inner ones', async () => {
    const { service, calls } = await methods();
    const source = new Subject();
    for (const first of [of(1), source]) {
      const second = () => service.observable(() => throwError(() => boom));
      collect(service.observable(() => first).pipe(switchMap(second)));
    }
    source.next(1);
    expect(calls()).toEqual({ ...none, succeeded: 2, failed: 2 });
  });
});

describe('async context', () => {
  it('is not used by a circuit with no nesting and nothing scarce', async () => {
    const { service, succeed, fail } = await methods({ maxFails: 99, timeout: 100 });
    const run = vi.spyOn(AsyncLocalStorage.prototype, 'run');
    await Promise.all([succeed(5), fail(5)]);
    for (const work of [ok, down, ok]) await outcomeOf(service.outer(work));
    await lastValueFrom(service.observable(() => of(1)).pipe(switchMap(() => service.inner(ok))));
    await service.outer(() => createCircuit().execute(ok));
    expect(run).not.toHaveBeenCalled();
  });

  it('is given up when a suspicion of nesting proves wrong', async () => {
    const { service, succeed } = await methods();
    await Promise.all([
      service.outer(() => Promise.resolve()),
      outcomeOf(
        service.inner(() => {
          throw boom;
        }),
      ),
    ]);
    const run = vi.spyOn(AsyncLocalStorage.prototype, 'run');
    await succeed(100);
    expect(run).toHaveBeenCalledTimes(20);
  });
});

describe("an outer method's fallback", () => {
  const wrapped = (error) => Promise.reject(new Error('no rates', { cause: error }));

  it.each(['any', 'refusal'] as const)(
    "answers an inner circuit's refusal, which stays uncounted (fallbackOn: %s)",
    async (fallbackOn) => {
      const { service, calls } = await methods({}, { fallback: () => 'spare', fallbackOn });
      const client = await methods();
      client.circuit.forceOpen();
      const { service: inner } = client;
      expect([
        await service.outer(() => inner.outer(ok)),
        await service.outer(() => inner.outer(ok).catch(wrapped)),
        service.sync(() => inner.sync(ok)),
        service.sync(() => inner.untold(ok)),
        await service.untold(() => inner.untold(ok)),
        await lastValueFrom(service.observable(() => inner.observable(ok))),
        (await service.generator(() => inner.outer(ok)).next()).value,
      ]).toEqual(Array(7).fill('spare'));
      expect(calls()).toEqual({ ...none, ignored: 7 });
    },
  );

  it("gives way to the inner method's own", async () => {
    const { service } = await methods({}, { fallback: () => 'outer' });
    const client = await methods({}, { fallback: () => 'inner' });
    client.circuit.forceOpen();
    const refused = () => client.service.untold(ok);
    expect([service.sync(refused), await service.untold(refused)]).toEqual(['inner', 'inner']);
  });
});
