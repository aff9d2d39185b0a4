import {
  Background,
  CircuitBreaker,
  createCircuit,
  inBackground,
  Policy,
  withDeadline,
  withoutDeadline,
} from 'nestjs-circuit-breaker';
import { defer, from, mergeMap, Observable } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { boom, collect, outcomeOf } from '../support/circuit.js';
import { EXCEEDED, timed } from '../support/deadlines.js';
import { OPEN } from '../support/methods.js';
import { provide } from '../support/nest.js';
import { errors, failing, fixJitter, hang, runOut, script } from '../support/retrying.js';
import { deferred, sleep } from '../support/time.js';
import { WAYS } from '../support/ways.js';

const BUSY = { code: 'CIRCUIT_BUSY' };
const times = (length, make) => Array.from({ length }, (_, index) => make(index));
const job = (length, call) => inBackground(() => Promise.all(times(length, call)));
const oks = (length) => times(length, () => 'ok');
const throttled = (seconds) =>
  Object.assign(new Error('Too many'), {
    response: { status: 429, headers: { 'retry-after': String(seconds) } },
  });

describe.each(Object.entries(WAYS))('a background call that gives %s', (_, way) => {
  it('waits for a slot, with no queue', async () => {
    const { service, sleep, outcome, calls } = await timed({ maxConcurrent: 2 });
    const all = job(6, () => way(service, () => sleep(100)));
    expect((await outcome(all))?.[0]).toEqual(oks(6));
    expect(calls()).toMatchObject({ succeeded: 6, refused: 0 });
  });

  it('waits through an open circuit, and no fallback answers for that', async () => {
    const fallback = vi.fn(() => 'fallback');
    const story = await timed({ maxFails: 1, openInterval: 1000 }, { fallback });
    const { service, sleep, outcome } = story;
    await way(service, () => Promise.resolve());
    await story.fail();
    const work = vi.fn(() => sleep(100));
    const all = job(3, () => way(service, work));
    await story.pass(999);
    expect(work).not.toHaveBeenCalled();
    expect((await outcome(all))?.[0]).toEqual(oks(3));
    expect(fallback).not.toHaveBeenCalled();
  });
});

describe('a job', () => {
  it('runs its calls in order, and no more than maxConcurrent at once', async () => {
    const { circuit, clock, sleep, outcome } = await timed({ maxConcurrent: 2 });
    const starts: number[][] = [];
    const all = job(5, (n) => circuit.execute(() => (starts.push([n, clock.now()]), sleep(100))));
    expect(circuit.snapshot().background).toEqual({ waiting: 3 });
    expect(await outcome(all)).toEqual([oks(5), 300]);
    expect(starts.join(' ')).toBe('0,0 1,0 2,100 3,100 4,200');
    expect(circuit.snapshot().background).toEqual({ waiting: 0 });
  });

  it('is not bound by maxQueued or queueTimeout, and its timeout starts at its turn', async () => {
    const options = { maxConcurrent: 1, maxQueued: 1, queueTimeout: 50, timeout: 150 };
    const { take, outcome } = await timed(options);
    expect(await outcome(job(5, () => take(100)))).toEqual([oks(5), 500]);
  });

  it('holds nothing back under a counting policy with no maxConcurrent', async () => {
    const { take, outcome } = await timed();
    expect(await outcome(job(500, () => take(100)))).toEqual([oks(500), 100]);
  });

  it('starts with one call under the adaptive policy, and speeds up', async () => {
    const { circuit, sleep, outcome, pass } = await timed({ policy: Policy.Adaptive });
    const work = vi.fn(() => sleep(20));
    const all = job(500, () => circuit.execute(work));
    await pass(10);
    expect(work).toHaveBeenCalledOnce();
    expect(circuit.snapshot().background).toEqual({ waiting: 499, rate: 20 });
    await pass(500);
    expect(circuit.snapshot().background?.rate).toBeGreaterThan(60);
    expect((await outcome(all, 2000))?.[0]).toEqual(oks(500));
    expect(circuit.snapshot().background).toEqual({ waiting: 0 });
  });

  it.each([
    ['makes one call after another', {}],
    ['has one slot', { maxConcurrent: 1 }],
  ])('soon waits for no pace if it %s', async (_, options) => {
    const { take, outcome } = await timed({ policy: Policy.Adaptive, ...options });
    const loop = async () => {
      for (let call = 0; call < 300; call++) await take(5);
    };
    const all = 'maxConcurrent' in options ? job(300, () => take(5)) : inBackground(loop);
    expect((await outcome(all))?.[1]).toBeLessThan(2200);
  });

  it('is not held to the pace of a slow first answer', async () => {
    const { take, outcome } = await timed({ policy: Policy.Adaptive });
    const all = inBackground(() => take(5000).then(() => Promise.all(times(300, () => take(20)))));
    expect((await outcome(all, 60_000))?.[1]).toBeLessThan(8000);
  });

  it('goes on past a call that is never answered', async () => {
    const { circuit, take, outcome } = await timed({ policy: Policy.Adaptive });
    const answer = deferred();
    const rest = inBackground(() => (void circuit.execute(() => answer.promise), take(10)));
    expect(await outcome(rest)).toEqual(['ok', 1010]);
    answer.resolve();
  });

  it('gives its own failures to the caller, or to the fallback', async () => {
    const { service, circuit } = await timed({}, { fallback: () => 'fallback' });
    expect(await inBackground(() => service.outer(failing()))).toBe('fallback');
    expect(await outcomeOf(inBackground(() => circuit.execute(script(boom))))).toBe(boom);
  });

  it('gives a promise of whatever its work returns or throws, and checks the work', async () => {
    await timed();
    expect(await inBackground(() => 1)).toBe(1);
    expect(await outcomeOf(inBackground(() => JSON.parse('{')))).toBeInstanceOf(SyntaxError);
    expect(() => inBackground(Promise.resolve() as any)).toThrow(/inBackground.*function/);
  });

  it('lasts to the end of an Observable', async () => {
    const { circuit, sleep, pass } = await timed({ maxConcurrent: 1 });
    const each = () => circuit.observe(() => defer(() => sleep(100)));
    const seen = collect(inBackground(() => from([1, 2, 3]).pipe(mergeMap(each))));
    await pass(300);
    expect(seen).toMatchObject({ values: oks(3), completed: true });
  });

  it('keeps the calls that go on after Promise.all has failed', async () => {
    const { take, outcome } = await timed({ maxConcurrent: 1 });
    let rest;
    const twice = () => take(100).then(() => take(100));
    const all = inBackground(() => ((rest = Promise.all(times(3, twice))), Promise.reject(boom)));
    expect(await outcomeOf(all)).toBe(boom);
    expect(await outcome(rest)).toEqual([oks(3), 600]);
  });

  it('keeps them too if they were between two calls, for ten seconds', async () => {
    const { take, sleep, outcome } = await timed({ maxConcurrent: 1 });
    const after = (pause) => Promise.all(times(3, () => sleep(pause).then(() => take(100))));
    let soon, late;
    const all = inBackground(() => {
      [soon, late] = [after(20), outcomeOf(after(11_000))];
      return Promise.reject(boom);
    });
    expect(await outcomeOf(all)).toBe(boom);
    expect(await outcome(soon)).toEqual([oks(3), 320]);
    expect((await outcome(late, 10_000))?.[0]).toMatchObject(BUSY);
  });

  it('does not reach work that outlives it, or the subscribers of its circuit', async () => {
    const { circuit, take, sleep, outcome, fail } = await timed({ maxFails: 1 });
    let later, inSubscriber;
    circuit.state$.subscribe((state) => {
      if (state === 'open') inSubscriber = outcomeOf(take(1));
    });
    await inBackground(() => ((later = sleep(50).then(() => take(1))), fail()));
    expect((await outcome(later, 100))?.[0]).toMatchObject(OPEN);
    expect(await inSubscriber).toMatchObject(OPEN);
  });

  it('is still a job inside withoutDeadline', async () => {
    const { take, outcome } = await timed({ maxConcurrent: 1 });
    const free = inBackground(() =>
      withDeadline(1000, () => withoutDeadline(() => job(3, () => take(1)))),
    );
    expect(await outcome(free)).toEqual([oks(3), 3]);
  });

  it('leaves a synchronous method refused, and an observed circuit as it is', async () => {
    const { service, circuit, take, outcome, fail } = await timed({ maxFails: 1 });
    await fail();
    expect(await outcomeOf(inBackground(() => service.sync(() => 1)))).toMatchObject(OPEN);
    circuit.configure({ observeOnly: true, maxConcurrent: 1 });
    expect(await outcome(job(3, () => take(100)))).toEqual([oks(3), 100]);
  });

  it("paces each key by itself, and shows them in the circuit's figures", async () => {
    const { circuit, take, pass, outcome } = await timed({ policy: Policy.Adaptive });
    circuit.for('down').forceOpen();
    void outcomeOf(job(2, () => take(10, circuit.for('down'))));
    const all = job(8, (n) => take(10, circuit.for(`key ${n % 2}`)));
    await pass(1);
    expect(circuit.snapshot().background).toEqual({ waiting: 8, rate: 40 });
    expect((await outcome(all))?.[0]).toEqual(oks(8));
    expect(circuit.snapshot().background).toEqual({ waiting: 2, rate: 0 });
  });

  it('keeps the keys that it waits on beyond maxKeys, and no longer', async () => {
    const { circuit, take, outcome } = await timed({ maxKeys: 5 });
    circuit.forceOpen();
    const all = job(20, (n) => take(10, circuit.for(`key ${n}`)));
    expect(await outcome(all)).toBeUndefined();
    expect(circuit.snapshot().keys?.open).toBe(20);
    circuit.reset();
    expect((await outcome(all))?.[0]).toEqual(oks(20));
    await circuit.for('another').execute(() => 1);
    expect(circuit.snapshot().keys?.closed).toBe(5);
  });

  it('is let go when its circuit starts only to observe', async () => {
    const { circuit, take, outcome } = await timed({ maxConcurrent: 1 });
    circuit.forceOpen();
    const all = job(3, () => take(10));
    circuit.configure({ observeOnly: true });
    expect(await outcome(all)).toEqual([oks(3), 10]);
  });

  it('keeps most of its speed as a loop whose calls grow slower', async () => {
    const { take, outcome } = await timed({ policy: Policy.Adaptive });
    const loop = inBackground(async () => {
      for (let call = 0; call < 300; call++) await take(10 + call / 5);
    });
    expect((await outcome(loop, 60_000))?.[1]).toBeLessThan(1.5 * 12_000);
  });

  it('does not lose the calls of a key that is evicted', async () => {
    const { circuit, take, outcome } = await timed({ maxKeys: 2, maxConcurrent: 1 });
    const all = job(30, (n) => take(10, circuit.for(`key ${n % 10}`)));
    expect((await outcome(all))?.[0]).toEqual(oks(30));
  });
});

describe('in an outage, a job', () => {
  it('sends only the probes, and then starts slowly', async () => {
    const story = await timed({ maxFails: 1, openInterval: 1000 });
    const { circuit, clock, sleep, outcome } = story;
    await story.fail();
    const starts: number[] = [];
    const work = () => (
      starts.push(clock.now()),
      clock.now() < 3000 ? Promise.reject(boom) : sleep(10)
    );
    const all = job(10, () => outcomeOf(circuit.execute(work)));
    expect((await outcome(all))?.[0]).toEqual([boom, boom, ...oks(8)]);
    expect(starts.slice(0, 3)).toEqual([1000, 2000, 3000]);
    expect(starts.filter((at) => at <= 3010).length).toBeLessThan(6);
    expect(circuit.snapshot().calls.refused).toBe(0);
  });

  it('tries other calls before it spends the last attempt of any', async () => {
    const story = await timed({ maxFails: 2, openInterval: 100, maxConcurrent: 2 });
    const { circuit, clock, sleep, outcome } = story;
    const work = () => (clock.now() < 2000 ? Promise.reject(boom) : sleep(10));
    const all = job(30, () => circuit.execute(work, { retry: 2 }));
    expect((await outcome(all))?.[0]).toEqual(oks(30));
  });

  it('leaves the probe to other calls while they keep coming', async () => {
    const story = await timed({ maxFails: 1, openInterval: 1000 });
    const { circuit, pass, succeed } = story;
    await story.fail();
    const work = script();
    const call = inBackground(() => circuit.execute(work));
    await pass(500);
    expect(await succeed()).toMatchObject(OPEN);
    await pass(1000);
    expect(work).not.toHaveBeenCalled();
    expect([await succeed(), await call]).toEqual(['ok', 'ok']);
  });

  it('gets past a run of bad records', async () => {
    const { circuit, sleep, outcome } = await timed({ policy: Policy.Adaptive, timeout: 1000 });
    const work = (n) => () => sleep(20).then(() => (n < 100 ? Promise.reject(boom) : 'ok'));
    const all = job(1000, (n) => outcomeOf(circuit.execute(work(n))));
    const [outcomes, took] = (await outcome(all, 100_000)) ?? [];
    expect(outcomes).toEqual([...times(100, () => boom), ...oks(900)]);
    expect(took).toBeLessThan(15_000);
  });

  it("returns to its pace after a 503's Retry-After", async () => {
    const { circuit, clock, sleep, outcome } = await timed({ policy: Policy.Adaptive });
    const maintenance = { response: { status: 503, headers: { 'retry-after': '30' } } };
    const isDown = () => clock.now() > 500 && clock.now() < 30_000;
    const work = () =>
      isDown() ? Promise.reject(Object.assign(new Error(), maintenance)) : sleep(20);
    const all = job(1000, () => circuit.execute(work, { retry: 3 }));
    expect((await outcome(all, 100_000))?.[1]).toBeLessThan(40_000);
  });

  it('waits for an operator who forced the circuit open, and the log says so', async () => {
    const { circuit, take, lines, pass, outcome } = await timed();
    circuit.forceOpen();
    const all = job(2, () => take(10));
    await pass(250_000);
    expect(lines.filter((line) => line.includes('background'))).toEqual(
      ['60s', '2m', '4m'].map(
        (time) =>
          `warn: Circuit "shared" has 2 background calls waiting, and none has succeeded for ${time}: the circuit is forced open`,
      ),
    );
    circuit.reset();
    expect((await outcome(all))?.[0]).toEqual(oks(2));
  });

  it('is not logged while it moves', async () => {
    const { take, lines, outcome } = await timed({ maxConcurrent: 1 });
    expect(
      (
        await outcome(
          job(10, () => take(30_000)),
          300_000,
        )
      )?.[1],
    ).toBe(300_000);
    expect(lines).toEqual([]);
  });
});

describe("a job's retries", () => {
  it('are not bound by the budget of other calls, and leave it alone', async () => {
    const { circuit, outcome } = await timed({ maxFails: 1000, retryBudget: { reserve: 2 } });
    const all = job(50, () => circuit.execute(script(...errors(1)), { retry: 3 }));
    expect((await outcome(all))?.[0]).toEqual(oks(50));
    expect(circuit.snapshot().retries).toEqual({ made: 50, denied: 0, budget: 2 });
  });

  it('go one at a time while nothing succeeds', async () => {
    const { circuit, sleep, outcome } = await timed({ maxFails: 1000 });
    let [running, most] = [0, 0];
    const work = async ({ attempt }) => {
      if (attempt > 1) most = Math.max(most, ++running);
      await sleep(10);
      if (attempt > 1) running--;
      throw boom;
    };
    const all = job(40, () => outcomeOf(circuit.execute(work, { retry: 3 })));
    expect((await outcome(all))?.[0]).toEqual(times(40, () => boom));
    expect([most, circuit.snapshot().calls.failed]).toEqual([1, 120]);
  });

  it('wait out a Retry-After beyond maxDelay, and so do its other calls', async () => {
    fixJitter();
    const { circuit, clock, outcome } = await timed({ maxFails: 1000, maxConcurrent: 1 });
    const starts: number[] = [];
    const work = async () => {
      if (starts.push(clock.now()) === 1) throw throttled(30);
      return 'ok';
    };
    const all = job(3, () => circuit.execute(work, { retry: 2 }));
    expect((await outcome(all, 40_000))?.[0]).toEqual(oks(3));
    expect(starts).toEqual([0, 30_000, 30_000, 30_000]);
  });

  it('do not spend `within` on a wait for their turn', async () => {
    const { circuit, sleep, outcome } = await timed({ maxConcurrent: 1 });
    const all = job(5, () => circuit.execute(() => sleep(100), { retry: { within: 150 } }));
    expect(await outcome(all)).toEqual([oks(5), 500]);
  });
});

describe('other calls', () => {
  it.each([0, 10])('get the next slot, with maxQueued %s', async (maxQueued) => {
    const { take, pass, outcome } = await timed({ maxConcurrent: 2, maxQueued });
    const all = job(20, () => take(50));
    await pass(20);
    expect(await outcome(take(10), 100)).toEqual(['ok', 40]);
    expect((await outcome(all))?.[0]).toEqual(oks(20));
  });

  it('are refused as ever when other calls hold the slots', async () => {
    const { take, outcome } = await timed({ maxConcurrent: 1 });
    void take(1000);
    void outcomeOf(job(3, () => take(50)));
    expect(await outcome(take(10), 1)).toMatchObject([BUSY, 0]);
  });

  it('find a slot left free once one of them has had a long wait', async () => {
    const { take, pass, outcome } = await timed({ maxConcurrent: 3 });
    const all = job(20, () => take(1000));
    expect(await outcome(take(10), 1500)).toEqual(['ok', 1010]);
    await pass(2000);
    expect(await outcome(take(10), 100)).toEqual(['ok', 10]);
    expect((await outcome(all, 10_000))?.[0]).toEqual(oks(20));
  });

  it("hold up no job on the circuit by waiting for a key's slot", async () => {
    const { circuit, take, outcome } = await timed({ maxConcurrent: 1, maxQueued: 1 });
    times(2, () => take(1000, circuit.for('eu')));
    expect(await outcome(job(2, () => take(10)))).toEqual([oks(2), 20]);
  });

  it('leave a job the last slot, if it has no other', async () => {
    const { circuit, take, outcome, pass } = await timed({ maxConcurrent: 2 });
    const all = job(4, () => take(200));
    void outcomeOf(circuit.execute(hang));
    await pass(200);
    expect(await outcome(all)).toEqual([oks(4), 400]);
  });

  it('pause a job by their Retry-After only until one of them succeeds', async () => {
    const { take, fail, pass, outcome } = await timed({ policy: Policy.Adaptive });
    const all = job(500, () => take(20));
    await pass(300);
    await fail(1, throttled(3600));
    expect(await outcome(all, 10_000)).toBeUndefined();
    void take(20);
    expect((await outcome(all, 10_000))?.[0]).toEqual(oks(500));
  });

  it('are not locked out by a job that waits for another circuit', async () => {
    const { clock, service, take, outcome } = await timed({ maxConcurrent: 2 });
    const other = createCircuit({ scheduler: clock, logger: false });
    other.forceOpen();
    const all = job(5, () => service.outer(() => take(10, other)));
    expect(await outcome(Promise.all([take(10), take(10)]))).toEqual([oks(2), 20]);
    other.reset();
    expect((await outcome(all))?.[0]).toEqual(oks(5));
  });

  it('let one background call through each second, however many they are', async () => {
    const { take, circuit, clock, sleep, pass } = await timed({
      maxConcurrent: 1,
      maxQueued: 1000,
    });
    times(1000, () => outcomeOf(take(10)));
    const starts: number[] = [];
    void outcomeOf(job(100, () => circuit.execute(() => (starts.push(clock.now()), sleep(10)))));
    await pass(3500);
    expect(starts).toEqual([1000, 2000, 3000]);
  });
});

describe('a wait ends', () => {
  it.each([
    ['around the job', (work) => withDeadline(250, () => inBackground(work))],
    ['inside it', (work) => inBackground(() => withDeadline(250, work))],
  ])('at a deadline %s', async (_, run) => {
    const { circuit, take, outcome } = await timed();
    circuit.forceOpen();
    expect(await outcome(run(() => take(10)))).toMatchObject([EXCEEDED, 250]);
    expect(circuit.snapshot().background).toEqual({ waiting: 0 });
  });

  it('at a signal, or when its subscriber leaves', async () => {
    const { circuit, clock } = await timed();
    circuit.forceOpen();
    const timers = clock.timers;
    const controller = new AbortController();
    const call = inBackground(() => circuit.execute(hang, { signal: controller.signal }));
    const { subscription } = collect(inBackground(() => circuit.observe(() => new Observable())));
    expect(circuit.snapshot().background).toEqual({ waiting: 2 });
    controller.abort(boom);
    subscription.unsubscribe();
    expect(await outcomeOf(call)).toBe(boom);
    clock.advance(10_000);
    expect([circuit.snapshot().background, clock.timers]).toEqual([{ waiting: 0 }, timers]);
  });

  it('when the application closes, with a refusal and no fallback', async () => {
    const { circuit, service, module, clock } = await timed({}, { fallback: () => 'fallback' });
    circuit.forceOpen();
    const all = job(3, () => outcomeOf(service.outer(hang)));
    await module.close();
    expect(await all).toMatchObject([BUSY, BUSY, BUSY]);
    expect(clock.timers).toBe(0);
  });
});

describe('nested background calls', () => {
  it.each([{ maxConcurrent: 1 }, { policy: Policy.Adaptive }])(
    'never wait for their own outer call, under %o',
    async (options) => {
      const { service, sleep, outcome } = await timed(options);
      const inner = () => service.inner(() => sleep(10));
      const all = job(5, () => service.outer(() => Promise.all(times(3, inner))));
      expect((await outcome(all, 900))?.[0]).toEqual(times(5, () => oks(3)));
    },
  );

  it('do not time out the call around them by waiting, or count against its circuit', async () => {
    const { clock, service, take, outcome, calls } = await timed({ timeout: 100 });
    const other = createCircuit({ maxConcurrent: 1, scheduler: clock });
    const all = job(10, () => service.outer(() => take(50, other)));
    expect(await outcome(all)).toEqual([oks(10), 500]);
    expect(calls().failed).toBe(0);
  });

  it('still time out the call around them by running', async () => {
    const { clock, service, take, outcome } = await timed({ timeout: 100 });
    const other = createCircuit({ maxConcurrent: 1, scheduler: clock });
    void take(500, other);
    const call = inBackground(() => service.outer(() => take(1000, other)));
    expect(await outcome(call)).toMatchObject([{ code: 'CIRCUIT_TIMEOUT' }, 600]);
  });

  it('are paced inside one guarded method that is the whole job', async () => {
    const { service, sleep, pass, outcome } = await timed({ policy: Policy.Adaptive });
    const work = vi.fn(() => sleep(20));
    const each = () => service.inner(work);
    const all = inBackground(() => service.outer(() => Promise.all(times(200, each))));
    await pass(10);
    expect(work.mock.calls.length).toBeLessThan(3);
    expect((await outcome(all))?.[0]).toEqual(oks(200));
  });

  it('may be made in a loop over a stream of the same circuit', async () => {
    const { service, take, sleep, outcome } = await timed({ policy: Policy.Adaptive });
    const loop = inBackground(async () => {
      for await (const page of service.generator(() => sleep(10))) await take(page && 10);
    });
    expect(await outcome(loop, 500)).toEqual([undefined, 60]);
  });

  it('are refused, with an error in the log, if such loops hold every slot', async () => {
    const { service, take, sleep, outcome, lines } = await timed({ maxConcurrent: 2 });
    const loop = async () => {
      for await (const page of service.generator(() => sleep(10))) await take(page && 10);
    };
    expect(await outcome(job(2, loop), 20_000)).toMatchObject([BUSY, 10_010]);
    expect(lines).toEqual([expect.stringContaining('give the stream a circuit of its own')]);
  });
});

describe('@Background()', () => {
  class Sync {
    @Background() all(work) {
      return Promise.all(times(3, () => this.one(work)));
    }
    @CircuitBreaker('crm') async one(work) {
      return work();
    }
    @Background() @CircuitBreaker('crm') async above(work) {
      return work();
    }
    @CircuitBreaker('crm') @Background() async below(work) {
      return work();
    }
  }

  it.each(['all', 'above', 'below'])('makes the calls of %s() wait', async (method) => {
    const circuits = [{ name: 'crm', maxConcurrent: 1 }];
    const { service, clock, registry } = await provide(Sync, { circuits });
    const all = Promise.all(times(3, () => service[method](() => sleep(clock, 10))));
    await runOut(clock, 1000);
    expect((await all).flat()).toEqual(oks(method === 'all' ? 9 : 3));
    expect(registry.get('crm').snapshot().calls.refused).toBe(0);
  });

  it("keeps the method's name and metadata", () => {
    const descriptor = { value: function nightly() {} };
    Reflect.defineMetadata('cron', '0 3 * * *', descriptor.value);
    Background()({}, 'nightly', descriptor);
    expect(descriptor.value.name).toBe('nightly');
    expect(Reflect.getMetadata('cron', descriptor.value)).toBe('0 3 * * *');
  });

  it('is refused anywhere but on a method', () => {
    expect(() => (Background() as any)(Sync)).toThrow('@Background() on Sync: put it on a method');
    expect(() => (Background as any)({ rate: 5 })).toThrow('with its parentheses, and nothing');
  });
});
