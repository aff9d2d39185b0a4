import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { type CreateCircuitOptionsInput, Policy } from 'nestjs-circuit-breaker';
import { NEVER, of } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { boom, circuitWith, collect, drive, outcomeOf } from '../support/circuit.js';
import { methods, none } from '../support/methods.js';
import { PATIENCE_MS } from '../support/patience.js';
import { fixJitter, hang, runOut, script } from '../support/retrying.js';
import { deferred, settle } from '../support/time.js';

const BUSY = { code: 'CIRCUIT_BUSY' };

function queueing(options: CreateCircuitOptionsInput = {}) {
  const story = circuitWith({ maxConcurrent: 1, maxQueued: 3, ...options });
  const { circuit } = story;
  const ran: unknown[] = [];
  return {
    ...story,
    ran,
    /** A call that notes its name and succeeds. */
    join: (name, signal?: AbortSignal) =>
      outcomeOf(circuit.execute(() => (ran.push(name), name), { signal })),
    queued: () => circuit.snapshot().queued,
    calls: () => circuit.snapshot().calls,
  };
}

describe('a queue', () => {
  it('is off by default', async () => {
    const { start, join, circuit } = queueing({ maxQueued: undefined });
    start();
    expect(await join('a')).toMatchObject(BUSY);
    expect(circuit.snapshot()).not.toHaveProperty('queued');
  });

  it('serves calls in order, refuses those beyond it, and leaves nothing behind', async () => {
    const { start, join, ran, queued, calls, clock } = queueing({ queueTimeout: '1s' });
    const holder = start();
    const results = ['a', 'b', 'c', 'd'].map((name) => join(name));
    expect([await results[3], ran, queued()]).toMatchObject([BUSY, [], 3]);
    await holder.succeed();
    await Promise.all(results);
    expect([ran, queued(), clock.timers]).toEqual([['a', 'b', 'c'], 0, 0]);
    expect(calls()).toEqual({ ...none, succeeded: 4, refused: 1 });
  });

  it('never runs more than maxConcurrent, and frees a slot once however a call ends', async () => {
    const { circuit, clock } = queueing({ maxConcurrent: 3, maxQueued: 99, maxFails: 99 });
    let [running, most] = [0, 0];
    const work = (index) => async () => {
      most = Math.max(most, ++running);
      await new Promise((resolve) => clock.schedule(resolve, 10));
      running--;
      if (index % 3 === 0) throw boom;
    };
    for (let index = 0; index < 30; index++) void outcomeOf(circuit.execute(work(index)));
    await runOut(clock);
    expect([most, clock.now()]).toEqual([3, 100]);
  });

  it('lets no newcomer pass a waiter, and has room for it', async () => {
    const { circuit, join, ran } = queueing({ maxQueued: 1 });
    const holder = collect(circuit.observe(() => NEVER));
    const waiter = join('waiter');
    holder.subscription.unsubscribe();
    await Promise.all([waiter, join('newcomer')]);
    expect(ran).toEqual(['waiter', 'newcomer']);
  });

  it('runs each call in its own async context', async () => {
    const { circuit, start } = queueing();
    const tenant = new AsyncLocalStorage();
    const holder = tenant.run('holder', start);
    const results = ['a', 'b'].map((name) =>
      tenant.run(name, () => circuit.execute(() => tenant.getStore())),
    );
    await holder.succeed();
    expect(await Promise.all(results)).toEqual(['a', 'b']);
  });

  it(
    'takes 10,000 calls on one signal, with one listener',
    async () => {
      const { start, join, ran } = queueing({ maxQueued: 100_000 });
      const [holder, { signal }] = [start(), new AbortController()];
      const count = 10_000;
      const results = Array.from({ length: count }, (_, index) => join(index, signal));
      expect(getEventListeners(signal, 'abort')).toHaveLength(1);
      await holder.succeed();
      await Promise.all(results);
      expect([ran.length, ran.every((name, index) => name === index)]).toEqual([count, true]);
      expect(getEventListeners(signal, 'abort')).toEqual([]);
    },
    PATIENCE_MS,
  );

  it("is each key's own, and the circuit has their sum", () => {
    const { circuit, queued } = queueing();
    for (const key of ['a', 'a', 'b', 'b', 'b']) drive(circuit.for(key)).start();
    expect([circuit.for('a').snapshot().queued, circuit.for('c').snapshot().queued]).toEqual([
      1, 0,
    ]);
    expect(queued()).toBe(3);
  });

  it('keeps its key from being evicted while others are idle', async () => {
    const { circuit } = queueing({ maxKeys: 2 });
    drive(circuit.for('busy')).start();
    for (const key of ['a', 'b', 'c']) await drive(circuit.for(key)).succeed();
    expect(drive(circuit.for('busy')).start().admitted).toBe(false);
  });

  it('still serves the waiters of a key that was evicted', async () => {
    const { circuit, queued } = queueing({ maxKeys: 1 });
    const { start, succeed } = drive(circuit.for('a'));
    const [holder, waiters] = [start(), [succeed(), succeed()]];
    circuit.for('b');
    await holder.succeed();
    expect([await Promise.all(waiters), queued()]).toEqual([['ok', 'ok'], 0]);
  });

  it.each([5, null])('is served at once when maxConcurrent becomes %s', async (maxConcurrent) => {
    const { circuit, start, join } = queueing();
    start();
    const results = [join('a'), join('b')];
    circuit.configure({ maxConcurrent });
    expect(await Promise.all(results)).toEqual(['a', 'b']);
  });

  it('keeps its waiters when it is switched off', async () => {
    const { circuit, start, join, queued } = queueing();
    const [holder, waiter] = [start(), join('a')];
    circuit.configure({ maxQueued: 0 });
    expect([await join('b'), queued()]).toMatchObject([BUSY, 1]);
    await holder.succeed();
    expect(await waiter).toBe('a');
  });

  it('holds no call while only observing, and would refuse those beyond it', () => {
    const { circuit, start } = queueing({ observeOnly: true });
    expect(Array.from({ length: 6 }, () => start().admitted)).not.toContain(false);
    expect(circuit.snapshot()).toMatchObject({ queued: 0, wouldRefuse: 2 });
  });
});

describe('a waiter', () => {
  it('that timed out is refused, and takes no slot', async () => {
    const { start, join, clock, ran, calls } = queueing({ queueTimeout: 100, maxFails: 1 });
    const [holder, early] = [start(), join('early')];
    clock.advance(50);
    const late = join('late');
    clock.advance(50);
    expect(await early).toMatchObject(BUSY);
    await holder.succeed();
    expect([await late, ran]).toEqual(['late', ['late']]);
    expect(calls()).toEqual({ ...none, succeeded: 2, refused: 1 });
  });

  it('that is aborted leaves at once with the reason, and starves nobody', async () => {
    const { start, join, ran, queued, calls } = queueing();
    const [holder, controller] = [start(), new AbortController()];
    const results = [join('a'), join('b', controller.signal), join('c')];
    controller.abort(new DOMException('late', 'TimeoutError'));
    expect(queued()).toBe(2);
    expect(await results[1]).toBe(controller.signal.reason);
    results.push(join('d'));
    await holder.succeed();
    await Promise.all(results);
    expect([ran, calls()]).toEqual([['a', 'c', 'd'], { ...none, succeeded: 4, ignored: 1 }]);
  });

  it('that is cancelled just as the slot comes free runs nothing, and passes it on', async () => {
    const { circuit, join, ran } = queueing();
    const [holder, controller] = [collect(circuit.observe(() => NEVER)), new AbortController()];
    const results = [join('a', controller.signal), join('b')];
    holder.subscription.unsubscribe();
    controller.abort();
    await Promise.all(results);
    expect(ran).toEqual(['b']);
  });

  it('that unsubscribes leaves at once', async () => {
    const { circuit, start, queued } = queueing();
    const [holder, work] = [start(), vi.fn(() => of(1))];
    const { subscription } = collect(circuit.observe(work));
    expect(queued()).toBe(1);
    subscription.unsubscribe();
    expect(queued()).toBe(0);
    await holder.succeed();
    expect(work).not.toHaveBeenCalled();
  });

  it.each([
    ['a failure', ({ holder }) => holder.fail()],
    ['an operator', ({ circuit }) => circuit.forceOpen()],
  ])('is refused at once when %s opens the circuit', async (_, open) => {
    const { circuit, start, join, ran, calls } = queueing({ maxFails: 1 });
    const [holder, ...results] = [start(), join('a'), join('b')];
    await open({ holder, circuit });
    const refusal = { code: 'CIRCUIT_OPEN', retryAfterMs: 5000 };
    expect(await Promise.all(results)).toMatchObject([refusal, refusal]);
    expect([ran, calls().refused]).toEqual([[], 2]);
  });

  it('does not wait behind a probe', async () => {
    const { fail, start, join, clock } = queueing({ maxFails: 1 });
    await fail();
    clock.advance(5000);
    start();
    expect(await join('a')).toMatchObject(BUSY);
  });

  it('has its whole timeout when its turn comes, and is not slow for having waited', async () => {
    const { circuit, start, clock, calls } = queueing({ timeout: 100, slowCallDuration: 99 });
    const [holder, work] = [start(), deferred()];
    const result = circuit.execute(() => work.promise);
    clock.advance(90);
    await holder.succeed();
    clock.advance(90);
    work.resolve('ok');
    expect([await result, calls().failed]).toEqual(['ok', 0]);
  });

  it('is no sign of overload to the adaptive policy', async () => {
    const options = { policy: Policy.Adaptive, timeout: 100, maxConcurrent: 2, maxQueued: 500 };
    const { circuit, clock, calls, lines } = queueing(options);
    const work = () => new Promise((resolve) => clock.schedule(resolve, 10));
    for (let call = 0; call < 300; call++) void circuit.execute(work);
    await runOut(clock);
    expect([calls(), lines]).toEqual([{ ...none, succeeded: 300 }, []]);
  });

  it('may be a retry, which gives its last real error if its turn never comes', async () => {
    fixJitter();
    const { circuit, start, clock, queued } = queueing({ queueTimeout: 50 });
    const result = outcomeOf(circuit.execute(script(boom), { retry: 3 }));
    await settle();
    start();
    clock.advance(100);
    expect(queued()).toBe(1);
    clock.advance(50);
    expect(await result).toBe(boom);
  });

  it('spends its within in the queue too', async () => {
    const { circuit, start, clock, calls } = queueing({ queueTimeout: '1s' });
    clock.advance(7);
    const holder = start();
    const [first, second] = [200, 100].map((within) =>
      outcomeOf(circuit.execute(hang, { retry: { within } })),
    );
    clock.advance(100);
    expect(await second).toMatchObject(BUSY);
    await holder.succeed();
    clock.advance(100);
    expect([(await first).code, calls().failed]).toEqual(['CIRCUIT_TIMEOUT', 0]);
  });

  it('that within cuts short, like all the others, still shows a hang', async () => {
    const { circuit, clock } = queueing({ timeout: 500, maxQueued: 100, maxFails: 4 });
    while (circuit.state === 'closed' && clock.now() < 9000) {
      void outcomeOf(circuit.execute(hang, { retry: { within: 500 } }));
      clock.advance(50);
      await settle();
    }
    expect(clock.now()).toBe(650);
  });

  it('is told of in the log, once, when nothing would ever end its wait', async () => {
    const { start, clock, lines, queued } = queueing();
    const holder = start();
    start();
    start();
    clock.advance(9000);
    await holder.succeed();
    clock.advance(10_999);
    expect(lines).toEqual([]);
    clock.advance(3_600_000);
    expect([queued(), lines]).toEqual([
      1,
      [expect.stringContaining('set timeout or queueTimeout')],
    ]);
  });

  it.each(['timeout', 'queueTimeout'])('is not told of where %s ends its wait', (option) => {
    const { start, clock, lines } = queueing({ [option]: '1m' });
    start();
    start();
    clock.advance(30_000);
    expect(lines).toEqual([]);
  });
});

describe('nested calls', () => {
  const nested = (options = {}) => methods({ maxConcurrent: 1, maxQueued: 5, ...options });

  it("take turns with their outer call's slot, though others fill the queue", async () => {
    const { service, start, circuit } = await nested({ maxQueued: 2 });
    const gate = deferred();
    let [running, most] = [0, 0];
    const inner = (name) =>
      service.inner(async () => {
        most = Math.max(most, ++running);
        await settle();
        return (running--, name);
      });
    const outer = service.outer(() => gate.promise.then(() => Promise.all([1, 2, 3].map(inner))));
    start();
    start();
    gate.resolve();
    expect([await outer, most]).toEqual([[1, 2, 3], 1]);
    expect(circuit.snapshot()).toMatchObject({ queued: 1, calls: { refused: 0 } });
  });

  it('have maxQueued places, and keep their order', async () => {
    const { service } = await nested({ maxQueued: 1 });
    const ran: unknown[] = [];
    const inner = (name) => outcomeOf(service.inner(() => ran.push(name)));
    await service.outer(async () => {
      const source = collect(service.observable(() => NEVER));
      const early = [inner('a'), inner('refused')];
      source.subscription.unsubscribe();
      void inner('refused too');
      await Promise.all(early);
    });
    expect(ran).toEqual(['a']);
  });

  it('finish at any depth and breadth, when every slot is held by an outer call', async () => {
    const { service } = await nested({ maxConcurrent: 2, maxQueued: 100 });
    const tree = (depth) =>
      service.inner(async () => {
        await settle();
        if (depth === 0) return 1;
        const sizes = await Promise.all([1, 2, 3].map(() => tree(depth - 1)));
        return sizes.reduce((sum, size) => sum + size);
      });
    expect(await Promise.all([3, 3, 3].map(tree))).toEqual([27, 27, 27]);
  });

  it('finish when they outlive the call that made them', async () => {
    const { service } = await nested();
    const slowly = () => service.inner(settle);
    const outer = service.outer(async () => {
      const { pending } = await service.inner(() => ({ pending: [slowly(), slowly(), slowly()] }));
      return (await Promise.all(pending)).length;
    });
    expect(await outer).toBe(3);
  });

  it("leave the other callers' places to them", async () => {
    const { service, start, circuit } = await nested({ maxQueued: 1 });
    void outcomeOf(service.outer(() => Promise.all([service.inner(hang), service.inner(hang)])));
    start();
    expect(circuit.snapshot().queued).toBe(2);
  });

  it("borrow their outer call's slot at once when their siblings have had their turns", async () => {
    const { service } = await nested();
    const work = vi.fn();
    await service.outer(async () => {
      await Promise.all([service.inner(settle), service.inner(settle)]);
      void service.inner(work);
      expect(work).toHaveBeenCalled();
    });
  });

  it('may queue inside a probe', async () => {
    const { service, toHalfOpen, circuit } = await nested();
    await toHalfOpen();
    await service.outer(() => Promise.all([service.inner(settle), service.inner(settle)]));
    expect(circuit.state).toBe('closed');
  });

  it('may be the body of a loop over an inner iterator', async () => {
    const { service, start } = await nested();
    const saved = await service.outer(async () => {
      const rows: unknown[] = [];
      for await (const row of service.generator(() => 'row')) {
        rows.push(...(await Promise.all([1, 2].map(() => service.inner(() => row)))));
      }
      return rows;
    });
    expect([saved, start().admitted, start().admitted]).toEqual([['row', 'row'], true, false]);
  });

  const loopOver = async (stream, save) => {
    for await (const row of stream) await save(row);
  };
  const pipeFrom = (stream, save) =>
    pipeline(
      stream,
      new Writable({
        objectMode: true,
        highWaterMark: 1,
        write: (row, _, done) => void save(row).then(() => done(), done),
      }),
    );

  it.each([loopOver, pipeFrom])(
    'may be made by the reader of an inner Node stream (%#)',
    async (read) => {
      const { service, start } = await nested();
      const saved: unknown[] = [];
      await service.outer(async () => {
        const rows = await service.inner(() => Readable.from([1, 2, 3]));
        await read(rows, (row) => service.inner(() => saved.push(row)));
      });
      expect([saved, start().admitted, start().admitted]).toEqual([[1, 2, 3], true, false]);
    },
  );

  it('do not take the slot of a Node stream that waits for its source', async () => {
    const { service, circuit } = await nested();
    const source = new Readable({ objectMode: true, read: vi.fn() });
    await service.outer(async () => {
      const reading = loopOver(await service.inner(() => source), vi.fn());
      source.push(1);
      await settle();
      const other = service.inner(vi.fn());
      await settle();
      expect(circuit.snapshot().queued).toBe(1);
      source.push(null);
      await Promise.all([reading, other]);
    });
  });

  it('behind a slow reader wait for as long as a queueTimeout says', async () => {
    const { service, clock } = await nested({ queueTimeout: '1m' });
    await service.generator(() => 'row').next();
    const result = outcomeOf(service.inner(vi.fn()));
    await runOut(clock);
    expect([await result, clock.now()]).toMatchObject([BUSY, 60_000]);
  });

  it.each([
    ['a generator', (service) => service.generator(() => 'row')],
    ['a Node stream', (service) => service.inner(() => Readable.from([1, 2]))],
  ])(
    'in a loop over %s with no outer call are refused after 10 s, and the log says why',
    async (_, rows) => {
      const { service, clock, lines } = await nested();
      const loop = async () => loopOver(await rows(service), (row) => service.inner(() => row));
      const result = outcomeOf(loop());
      await runOut(clock);
      expect([await result, clock.now()]).toMatchObject([BUSY, 10_000]);
      expect(lines).toEqual([expect.stringContaining('A `for await` loop')]);
    },
  );

  it('wait on behind an iterator that is being read', async () => {
    const { service, clock, circuit } = await nested();
    async function* rows() {
      yield 1;
      await hang();
    }
    const iterator = service.untold(rows);
    await iterator.next();
    void iterator.next();
    void outcomeOf(service.inner(vi.fn()));
    await runOut(clock, 30_000);
    expect(circuit.snapshot().queued).toBe(1);
  });

  it.each([2, 3])('refuse the one that would close a ring of %i keys', async (size) => {
    const { circuit, lines } = queueing();
    const hold = (key, work) => circuit.for(key % size).execute(work);
    const results = Array.from({ length: size }, (_, key) =>
      outcomeOf(hold(key, () => settle().then(() => hold(key + 1, () => 'ok')))),
    );
    expect(await Promise.all(results)).toMatchObject([...Array(size - 1).fill('ok'), BUSY]);
    expect(lines).toEqual([expect.stringContaining('Nest the two in one order only')]);
  });

  it('refuse a ring that runs through only one of the calls around them', async () => {
    const { circuit } = queueing();
    const hold = (key, work) => circuit.for(key).execute(() => settle().then(work));
    const results = [
      hold('a', () => settle().then(() => hold('b', () => 'ok'))),
      hold('b', () => hold('c', () => settle().then(() => hold('a', () => 'ok')))),
    ];
    expect(await Promise.all(results.map(outcomeOf))).toMatchObject(['ok', BUSY]);
  });

  it('on two circuits queue in either order, when the other order is not waiting', async () => {
    const stories = [queueing(), queueing()];
    for (const [outer, inner] of [stories, stories.toReversed()]) {
      const holder = inner.start();
      const waiter = outer.circuit.execute(() => inner.join('ok'));
      await settle();
      await holder.succeed();
      expect(await waiter).toBe('ok');
    }
  });
});
