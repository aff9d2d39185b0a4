import { Readable } from 'node:stream';
import {
  createCircuit,
  DeadlineExceededError,
  isCircuitError,
  Policy,
  timeLeft,
  withDeadline,
  withoutDeadline,
} from 'nestjs-circuit-breaker';
import {
  concat,
  defer,
  firstValueFrom,
  from,
  NEVER,
  Observable,
  of,
  Subject,
  switchMap,
} from 'rxjs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { boom, collect, outcomeOf } from '../support/circuit.js';
import { EXCEEDED, timed } from '../support/deadlines.js';
import { none } from '../support/methods.js';
import { fixJitter, hang, script } from '../support/retrying.js';
import { deferred, settle } from '../support/time.js';
import { builder, emit, first, WAYS, yielding } from '../support/ways.js';

// First, since some of the others leave work that never ends.
it('costs calls nothing once every deadline is over', async () => {
  const { service, outcome, clock, sleep } = await timed();
  await outcome(
    withDeadline(100, () => sleep(200)),
    20_000,
  );
  const now = vi.spyOn(clock, 'now');
  await service.outer(script());
  expect(now).not.toHaveBeenCalled();
});

describe('withDeadline', () => {
  it('gives what its work gives in time, and leaves no timer', async () => {
    const { clock } = await timed();
    expect(await withDeadline('2s', () => 'plain')).toBe('plain');
    expect(await outcomeOf(withDeadline('2s', () => Promise.reject(boom)))).toBe(boom);
    expect(await outcomeOf(withDeadline('2s', script(boom)))).toBe(boom);
    expect(clock.timers).toBe(0);
  });

  it('fails on time, whatever its work is waiting for', async () => {
    const { outcome } = await timed();
    const [error, after] = (await outcome(withDeadline('2s', hang)))!;
    expect([error, after]).toMatchObject([{ ...EXCEEDED, timeoutMs: 2000 }, 2000]);
    expect([error instanceof DeadlineExceededError, error.getStatus()]).toEqual([true, 504]);
    expect(isCircuitError(error)).toBe(false);
  });

  it('lets a checkout run out of time again and again, and blames nobody', async () => {
    const { take, outcome, calls, clock } = await timed();
    const card = createCircuit({ scheduler: clock, logger: false });
    const checkOut = async () => [await take(900), await take(900), await take(300, card)];
    for (let round = 0; round < 60; round++) {
      expect(await outcome(withDeadline('2s', checkOut), 2000)).toMatchObject([EXCEEDED, 2000]);
    }
    expect([calls().succeeded, card.snapshot().calls]).toEqual([120, { ...none, ignored: 60 }]);
  });

  it('tells the time that is left, and only inside', async () => {
    const { sleep, outcome, service } = await timed();
    const work = async () => [timeLeft(), await sleep(300), await service.outer(timeLeft)];
    const result = withDeadline('1s', work);
    expect(timeLeft()).toBeUndefined();
    expect((await outcome(result))?.[0]).toEqual([1000, 'ok', 700]);
  });

  it('can only be shortened', async () => {
    const { outcome } = await timed();
    const nest = (outer, inner, work) => withDeadline(outer, () => withDeadline(inner, work));
    expect([await nest(100, 500, timeLeft), await nest(500, 100, timeLeft)]).toEqual([100, 100]);
    expect(await outcome(nest(100, 500, hang))).toMatchObject([{ timeoutMs: 100 }, 100]);
  });

  it('goes on after an inner deadline has passed', async () => {
    const { outcome, take } = await timed();
    const work = () => withDeadline(100, () => take(500)).catch(() => take(200));
    expect(await outcome(withDeadline(1000, work))).toEqual(['ok', 300]);
  });

  it.each([0, -5, '-5', '0', '0ms', 0.4])(
    'does not start work that is given %s ms',
    async (duration) => {
      const work = vi.fn(() => of(1));
      expect(await outcomeOf(withDeadline(duration, work) as any)).toMatchObject(EXCEEDED);
      expect(collect(withDeadline(duration, work)).error).toMatchObject(EXCEEDED);
      expect(await outcomeOf(first(withDeadline(duration, work)))).toMatchObject(EXCEEDED);
      expect(work).not.toHaveBeenCalled();
    },
  );

  it('sets no limit for a duration that is missing', async () => {
    for (const none of [undefined, '', false] as const) {
      expect(await withDeadline(none, timeLeft)).toBeUndefined();
    }
  });

  it.each([
    [['soon', hang], /withDeadline: the duration cannot be "soon"/],
    [[NaN, hang], /the duration cannot be NaN/],
    [[100, hang()], /the work is .* Give a function/],
    [[100, hang, { signal: true }], /signal cannot be true/],
    [[100, hang, { sginal: 1 }], /unknown option "sginal"/],
    [[100, hang, new AbortController().signal], /Give \{ signal \}/],
  ])('refuses %j', (args, message) => {
    expect(() => Reflect.apply(withDeadline, undefined, args)).toThrow(message);
  });

  it('gives back what its work brings too late', async () => {
    const { sleep, outcome } = await timed();
    const [lease, body] = [{ release: vi.fn() }, new Readable()];
    for (const late of [lease, { body }]) {
      await outcome(withDeadline(100, () => sleep(200).then(() => late)));
    }
    expect([lease.release.mock.calls.length, body.destroyed]).toEqual([1, true]);
  });

  it('follows fake timers where no application runs', async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const result = outcomeOf(withDeadline('1h', hang));
    await vi.runAllTimersAsync();
    expect(await result).toMatchObject(EXCEEDED);
  });
});

describe.each(Object.entries(WAYS))('%s', (_, way) => {
  it('is ended by the deadline, with no retry and no fallback', async () => {
    const fallback = vi.fn();
    const { service, outcome, calls } = await timed({}, { retry: 3, fallback });
    const work = vi.fn(hang);
    let inner;
    const caught = withDeadline(100, async () => (inner = await outcomeOf(way(service, work))));
    expect(await outcome(caught)).toMatchObject([EXCEEDED, 100]);
    expect([inner, work.mock.calls.length, fallback.mock.calls]).toMatchObject([EXCEEDED, 1, []]);
    expect(calls()).toEqual({ ...none, failed: 1 });
  });

  it('does not start once it has passed', async () => {
    const { service, sleep, pass } = await timed();
    await way(service, script());
    const work = script();
    let inner;
    const late = () => sleep(200).then(async () => (inner = await outcomeOf(way(service, work))));
    void outcomeOf(withDeadline(100, late));
    await pass(200);
    expect([inner, work.mock.calls]).toMatchObject([EXCEEDED, []]);
  });

  it('passes it on to the calls inside, and is unchanged in time', async () => {
    const { service } = await timed();
    const work = () => settle().then(() => service.inner(timeLeft));
    expect(await withDeadline(100, () => way(service, work))).toBe(100);
  });
});

describe('when a deadline passes', () => {
  it('aborts the signals of running calls, frees their slots and gives back late results', async () => {
    const { circuit, pass, sleep, succeed } = await timed({ maxConcurrent: 1 });
    const lease = { release: vi.fn() };
    let signal;
    const work = (context) => (({ signal } = context), sleep(300).then(() => lease));
    const result = outcomeOf(withDeadline(100, () => circuit.execute(work)));
    await pass(100);
    expect([signal.reason, await succeed()]).toEqual([await result, 'ok']);
    await pass(200);
    expect(lease.release).toHaveBeenCalledOnce();
  });

  it('refuses a call though its timer is late', async () => {
    const { clock, service } = await timed();
    const work = vi.fn();
    const result = withDeadline(100, () => (clock.skip(100), service.sync(work)));
    expect([await outcomeOf(result), work.mock.calls]).toMatchObject([EXCEEDED, []]);
  });

  it('stops the other branches of a Promise.all, but not for ever', async () => {
    const { take, sleep, pass, succeed } = await timed();
    const seen: unknown[] = [];
    const after = (milliseconds) =>
      sleep(milliseconds).then(async () => seen.push(await succeed()));
    void outcomeOf(withDeadline(100, () => Promise.all([take(500), after(5000), after(20_000)])));
    await pass(15_000);
    void withDeadline('1m', () => sleep(10_000));
    await pass(10_000);
    expect(seen).toMatchObject([EXCEEDED, 'ok']);
  });

  it('stops work that has yet to end for a minute, and no longer', async () => {
    const { sleep, pass, succeed } = await timed();
    const seen: unknown[] = [];
    const after = (milliseconds) =>
      sleep(milliseconds).then(async () => seen.push(await succeed()));
    void outcomeOf(withDeadline(100, () => Promise.all([after(60_099), after(60_101), hang()])));
    await pass(70_000);
    expect(seen).toMatchObject([EXCEEDED, 'ok']);
  });

  it.each([
    ['emit()', emit],
    ['from(promise)', (work) => from(work())],
  ])(
    'hands an event of %s that it keeps from going out to its fallback, or logs that',
    async (_, send) => {
      for (const fallback of [vi.fn(timeLeft), undefined]) {
        const { service, sleep, pass, lines, module } = await timed({}, fallback && { fallback });
        const work = script();
        const late = () => sleep(200).then(() => void service.observable(() => send(work)));
        void outcomeOf(withDeadline(100, late));
        await pass(200);
        service.observable(() => send(script()));
        void outcomeOf(withDeadline(100, late));
        await pass(200);
        expect(work).not.toHaveBeenCalled();
        if (fallback) {
          expect(fallback.mock.results.map(({ value }) => value)).toEqual([undefined, undefined]);
        } else expect(lines).toEqual([expect.stringContaining('was not sent')]);
        await module.close();
      }
    },
  );

  it('leaves no unhandled rejection for a call that its work had yet to await', async () => {
    const { take, outcome } = await timed();
    const work = async () => {
      const [one, other] = [take(500), take(500)];
      return [await one, await other];
    };
    expect(await outcome(withDeadline(100, work))).toMatchObject([EXCEEDED, 100]);
  });

  it('ends a stream halfway, which is no failure', async () => {
    const { service, pass, calls } = await timed({}, { fallback: () => 'spare' });
    const [bytes, closed] = [new Readable({ read: vi.fn() }), vi.fn()];
    bytes.push('a');
    let seen, steps;
    void outcomeOf(
      withDeadline(100, async () => {
        seen = collect(service.observable(() => concat(of(1), NEVER)));
        await service.outer(() => bytes);
        steps = await service.outer(async function* () {
          try {
            yield 1;
          } finally {
            closed();
          }
        });
        await steps.next();
        await hang();
      }),
    );
    await pass(100);
    expect([seen.values, seen.error, bytes.errored]).toMatchObject([[1], EXCEEDED, EXCEEDED]);
    expect([await outcomeOf(steps.next()), closed.mock.calls]).toMatchObject([EXCEEDED, [[]]]);
    expect(calls()).toEqual({ ...none, ignored: 3 });
  });

  it("lets the fallback of a method around it answer, and is not that circuit's failure", async () => {
    const { service, outcome, take, calls, clock } = await timed({}, { fallback: () => 'spare' });
    const other = createCircuit({ scheduler: clock, logger: false });
    const result = service.outer(() => withDeadline(100, () => take(500, other)));
    expect([await outcome(result), calls()]).toEqual([['spare', 100], { ...none, ignored: 1 }]);
  });

  it('is a timeout of a method around it that made no guarded call', async () => {
    const { service, outcome, calls } = await timed();
    await outcome(service.outer(() => withDeadline(100, hang)));
    expect(calls().failed).toBe(1);
  });

  it("does not bind the circuit's subscribers, nor discard", async () => {
    const seen: unknown[] = [];
    const discard = () => seen.push(timeLeft());
    const { registry, service, sleep, outcome } = await timed({ maxFails: 1 }, { discard });
    registry.stateChanges$.subscribe(() => seen.push(timeLeft()));
    const late = () => service.outer(() => sleep(200));
    await outcome(withDeadline(100, late), 200);
    await outcome(
      withDeadline(100, () => (registry.get('shared').reset(), hang())),
      200,
    );
    expect(seen).toEqual([undefined, undefined, undefined]);
  });
});

describe.each([Policy.MaxFails, Policy.FailureRate, Policy.Adaptive])(
  'a hang, under %s,',
  (policy) => {
    async function roundsToOpen(before, work: (story) => unknown, warmUp = 0) {
      const story = await timed({ policy });
      const { circuit, pass, sleep, take } = story;
      const request = (last) => outcomeOf(withDeadline(400, () => sleep(before).then(last)));
      for (let round = 0; round < 200; round++) {
        void request(round < warmUp ? () => take(10) : () => work(story));
        await pass(100);
        if (circuit.state === 'open') return round - warmUp;
      }
      return Infinity;
    }

    it('opens the circuit when deadlines end every call', async () => {
      expect(await roundsToOpen(0, ({ take }) => take(Infinity))).toBeLessThan(40);
    });

    it('opens it on leftovers that used to be enough', async () => {
      expect(await roundsToOpen(320, ({ take }) => take(Infinity), 5)).toBeLessThan(100);
    });

    it('opens it on any leftovers, if the work shows that it goes on hanging', async () => {
      expect(await roundsToOpen(320, ({ service }) => service.outer(hang))).toBeLessThan(40);
    });

    it('is not taken for an answer that comes a little after the deadline', async () => {
      const late = ({ service, sleep }) => service.outer(() => sleep(150));
      expect(await roundsToOpen(320, late)).toBe(Infinity);
    });
  },
);

it('does not let impatient callers open the circuit for everyone', async () => {
  const { take, outcome, calls } = await timed();
  await outcome(
    withDeadline(5, () => take(50)),
    100,
  );
  await outcome(take(50), 100);
  for (let call = 0; call < 100; call++) {
    await outcome(
      withDeadline(5, () => take(50)),
      10,
    );
  }
  expect(calls()).toEqual({ ...none, failed: 1, succeeded: 1, ignored: 100 });
});

describe('a signal', () => {
  it('ends the work with its reason, and counts against nobody', async () => {
    const { take, pass, calls } = await timed();
    const controller = new AbortController();
    const result = outcomeOf(withDeadline(null, () => take(500), { signal: controller.signal }));
    await pass(400);
    controller.abort(boom);
    expect([await result, calls()]).toEqual([boom, { ...none, ignored: 1 }]);
  });

  it('keeps it from starting', async () => {
    const work = vi.fn(hang);
    const result = withDeadline(100, work, { signal: AbortSignal.abort(boom) });
    expect([await outcomeOf(result), work.mock.calls]).toEqual([boom, []]);
  });

  it('is a deadline itself if its reason is a timeout', async () => {
    const { take, pass, calls } = await timed();
    const controller = new AbortController();
    void outcomeOf(withDeadline(null, () => take(Infinity), { signal: controller.signal }));
    await pass(400);
    controller.abort(new DOMException('late', 'TimeoutError'));
    expect(calls().failed).toBe(1);
  });

  it('may be aborted by the method itself', async () => {
    const { service } = await timed();
    const controller = new AbortController();
    let inner;
    const work = () => (inner = outcomeOf(service.outer(() => (controller.abort(boom), hang()))));
    await outcomeOf(withDeadline(null, work, { signal: controller.signal }));
    expect(await inner).toBe(boom);
  });
});

describe('retries', () => {
  it('start no wait that would outlast it, so the fallback answers in time', async () => {
    fixJitter();
    const { service, outcome } = await timed({}, { retry: 9, fallback: () => 'spare' });
    const work = script(boom, boom, boom);
    expect(await outcome(withDeadline(250, () => service.outer(work)))).toEqual(['spare', 100]);
  });

  it('have what is left of it', async () => {
    fixJitter();
    const { service, outcome } = await timed({}, { retry: 3 });
    const result = withDeadline(250, () => service.outer(script(boom, timeLeft)));
    expect(await outcome(result)).toEqual([150, 100]);
  });

  it('stop waiting when it is cancelled, with their budget and the last response given back', async () => {
    fixJitter();
    const { service, pass, circuit } = await timed({ isFailureResult: () => true }, { retry: 3 });
    const [controller, body] = [new AbortController(), new Readable()];
    let inner;
    const work = async () => (inner = await outcomeOf(service.outer(script({ body }))));
    void outcomeOf(withDeadline(null, work, { signal: controller.signal }));
    await pass(50);
    controller.abort(boom);
    await settle();
    expect([inner, body.destroyed, circuit.snapshot().retries?.budget]).toEqual([boom, true, 10]);
  });
});

describe('the queue', () => {
  const QUEUE = { maxConcurrent: 1, maxQueued: 1000 };

  it('lets a call go when its deadline passes', async () => {
    const { take, outcome, circuit, calls } = await timed(QUEUE);
    void take(500);
    expect(
      await outcome(
        withDeadline(100, () => take(1)),
        100,
      ),
    ).toMatchObject([EXCEEDED, 100]);
    expect([circuit.snapshot().queued, calls()]).toEqual([0, { ...none, ignored: 1 }]);
  });

  it("runs each call under its own caller's deadline, or none", async () => {
    const { take, service, outcome } = await timed(QUEUE);
    const later = () => service.outer(() => Promise.resolve().then(timeLeft));
    void outcomeOf(withDeadline(100, () => take(500)));
    const all = Promise.all([later(), withDeadline(900, later), later()]);
    expect((await outcome(all))?.[0]).toEqual([undefined, 800, undefined]);
  });

  it('refuses a call that has too little time left, and starts one that has just enough', async () => {
    const { take, outcome } = await timed(QUEUE);
    const within = (length) => outcomeOf(withDeadline(length, () => take(100)));
    const [results] = (await outcome(Promise.all([150, 199, 201].map(within))))!;
    expect(results).toMatchObject(['ok', { code: 'CIRCUIT_BUSY' }, 'ok']);
  });

  it.each([
    ['50 ms', () => 50],
    ['25 to 75 ms', () => 25 + Math.round(50 * Math.random())],
    ['50 ms on average, with a long tail', () => Math.ceil(-50 * Math.log(1 - Math.random()))],
  ])('keeps a dependency of %s useful in a twofold overload', async (_, latency) => {
    const { take, pass, calls, circuit } = await timed({ ...QUEUE, maxConcurrent: 5 });
    for (let call = 0; call < 2000; call++) {
      void outcomeOf(withDeadline(400, () => take(latency())));
      await pass(5);
    }
    expect(calls().succeeded).toBeGreaterThan(0.85 * 1000);
    expect([circuit.state, calls().failed]).toEqual(['closed', 0]);
  });

  it('starts a quick call with little time, though other calls are slow', async () => {
    const { take, outcome } = await timed(QUEUE);
    for (const took of [10, 700, 700, 700]) {
      await outcome(
        withDeadline('5s', () => take(took)),
        700,
      );
    }
    const calls = [take(150), withDeadline(400, () => take(10)), take(700)];
    expect((await outcome(Promise.all(calls)))?.[0]).toEqual(['ok', 'ok', 'ok']);
  });

  it('does not hide a hang', async () => {
    const { take, pass, circuit } = await timed(QUEUE);
    for (let call = 0; call < 40; call++) {
      void outcomeOf(withDeadline(400, () => take(Infinity)));
      await pass(20);
    }
    expect(circuit.state).toBe('open');
  });
});

describe('a promise that callers share', () => {
  async function sharing(options = {}, own = {}) {
    const story = await timed(options, own);
    let pending;
    const refresh = vi.fn(async () => (await story.sleep(50), story.take(250)));
    const token = () => (pending ??= story.service.outer(refresh).finally(() => (pending = null)));
    return { ...story, refresh, token, use: async () => await token() };
  }

  it.each([null, 1000])('serves a second caller whose deadline is %s', async (length) => {
    const { use, outcome, refresh, calls } = await sharing();
    const both = Promise.all([
      outcomeOf(withDeadline(100, use)),
      length ? withDeadline(length, use) : use(),
    ]);
    expect(await outcome(both)).toMatchObject([[EXCEEDED, 'ok'], 300]);
    expect([refresh.mock.calls.length, calls().failed]).toEqual([1, 0]);
  });

  it('ends with the last of its callers', async () => {
    const { use, pass, calls } = await sharing();
    for (const length of [100, 200, 150]) void outcomeOf(withDeadline(length, use));
    await pass(199);
    expect(calls()).toEqual(none);
    await pass(1);
    expect(calls().ignored + calls().failed).toBe(1);
  });

  it('serves it after a wait in the queue, and a retry', async () => {
    fixJitter();
    const { use, take, refresh, outcome } = await sharing(
      { maxConcurrent: 1, maxQueued: 9 },
      { retry: 2 },
    );
    refresh.mockRejectedValueOnce(boom);
    void take(200);
    void outcomeOf(withDeadline(100, use));
    expect(await outcome(use())).toEqual(['ok', 600]);
  });

  it("does not bring the first caller's deadline along", async () => {
    const { token, outcome } = await sharing();
    void withDeadline(900, token);
    expect(await outcome(token().then(timeLeft))).toEqual([undefined, 300]);
  });

  it('is told of in the log, once, where it cannot be seen', async () => {
    const { take, outcome, lines } = await timed();
    for (let round = 0; round < 2; round++) {
      let pending;
      const token = () => (pending ??= (async () => await take(300))());
      await outcome(Promise.allSettled([withDeadline(100, token), withDeadline(900, token)]));
    }
    expect(lines).toEqual([expect.stringMatching(/^error: .*inside withoutDeadline\(\)/)]);
  });
});

it("keeps a probe's deadline from the calls after it", async () => {
  const { toHalfOpen, take, outcome, circuit, service } = await timed();
  await toHalfOpen();
  await outcome(
    withDeadline(1000, () => sleepThenTake()),
    1000,
  );
  async function sleepThenTake() {
    await outcomeOf(withDeadline(900, hang));
    return take(500);
  }
  expect([circuit.state, await service.outer(timeLeft), circuit.state]).toEqual([
    'half-open',
    undefined,
    'closed',
  ]);
});

it("holds a cold Observable to its subscriber's deadline, and not its maker's", async () => {
  const { service, pass, sleep } = await timed();
  const read = () => defer(() => Promise.resolve().then(() => service.inner(timeLeft)));
  let stream;
  void outcomeOf(withDeadline(100, () => ((stream = service.observable(read)), sleep(900))));
  await pass(200);
  const values = [
    firstValueFrom(stream),
    withDeadline(500, () => firstValueFrom(stream)),
    firstValueFrom(stream),
  ];
  expect(await Promise.all(values)).toEqual([undefined, 500, undefined]);
});

describe('work that is not awaited', () => {
  it('is free once the deadline has been met', async () => {
    const { take, sleep, outcome } = await timed();
    let rest;
    await withDeadline(
      100,
      () => void (rest = Promise.all([take(300), sleep(200).then(() => take(1))])),
    );
    expect(await outcome(rest)).toEqual([['ok', 'ok'], 300]);
  });

  it.each([
    ['a deadline', (_, run) => withDeadline(900, run)],
    ['a guarded call', (service, run) => service.outer(run)],
    ['both', (service, run) => withDeadline(900, () => service.outer(run))],
  ])('may start itself anew without end, in %s', async (_, start) => {
    const { service } = await timed();
    const done = deferred();
    let runs = 0;
    async function run() {
      await Promise.resolve();
      if (++runs < 20_000) start(service, run).catch(done.reject);
      else done.resolve(timeLeft());
    }
    expect(await withDeadline(500, () => run().then(() => done.promise))).toBe(500);
  });

  it('stays under the deadline around that one', async () => {
    const { take, outcome } = await timed();
    let seen;
    const start = () => void take(900).catch((error: unknown) => (seen = error));
    await outcome(withDeadline(300, () => withDeadline(100, start).then(hang)));
    expect(seen).toMatchObject({ timeoutMs: 300 });
  });
});

describe('withoutDeadline', () => {
  it.each<[string, (service, work) => PromiseLike<unknown>]>([
    ['a promise', (service, work) => withoutDeadline(() => service.outer(work))],
    [
      'an Observable',
      (service, work) => firstValueFrom(withoutDeadline(() => defer(() => service.outer(work)))),
    ],
    [
      'a generator',
      (service, work) => first(withoutDeadline(() => yielding(() => service.outer(work)))),
    ],
    ['a builder', (service, work) => withoutDeadline(() => service.untold(() => builder(work)))],
  ])('lets a clean-up run that gives %s', async (_, cleanUp) => {
    const { service, take, pass } = await timed();
    const seen = deferred();
    const work = async () => {
      await outcomeOf(take(500));
      seen.resolve([await cleanUp(service, script(timeLeft)), timeLeft()]);
    };
    void outcomeOf(withDeadline(100, work));
    await pass(100);
    expect(await seen.promise).toEqual([undefined, 0]);
  });

  it('frees all that its work starts, and allows a longer deadline', async () => {
    const { sleep, pass } = await timed();
    let seen;
    const start = () =>
      void sleep(200).then(async () => (seen = await withDeadline(900, timeLeft)));
    void outcomeOf(withDeadline(100, () => (withoutDeadline(start), hang())));
    await pass(200);
    expect(seen).toBe(900);
  });

  it("keeps its caller's slot", async () => {
    const { service } = await timed({ maxConcurrent: 1 });
    const inner = () => withoutDeadline(() => settle().then(() => service.inner(script())));
    expect(await withDeadline(100, () => service.outer(inner))).toBe('ok');
  });

  it("leaves a stream's reader its deadline", async () => {
    await timed();
    const read = () =>
      firstValueFrom(withoutDeadline(() => defer(settle)).pipe(switchMap(() => of(timeLeft()))));
    expect(await withDeadline(100, read)).toBe(100);
  });
});

describe('a stream that the work gives', () => {
  it('has the deadline to its end, which its subscriber has not', async () => {
    const { pass } = await timed();
    const source = new Subject();
    const stream = withDeadline(100, () =>
      concat(
        defer(() => of(timeLeft())),
        source,
      ),
    );
    const seen = collect(stream.pipe(switchMap((left) => of([left, timeLeft()]))));
    await pass(100);
    expect([seen.values, seen.error, source.observed]).toMatchObject([
      [[100, undefined]],
      EXCEEDED,
      false,
    ]);
  });

  it('has it anew for a later subscriber, and holds nothing meanwhile', async () => {
    const { pass, clock } = await timed();
    const stream = withDeadline(
      100,
      () => new Observable((subscriber) => subscriber.next(timeLeft())),
    );
    await settle();
    expect(clock.timers).toBe(0);
    await pass(500);
    expect([await firstValueFrom(stream), clock.timers]).toEqual([100, 0]);
  });

  it('has it in each step of a generator', async () => {
    const { sleep, outcome, succeed } = await timed();
    let late;
    const steps = withDeadline(100, async function* () {
      yield timeLeft();
      await sleep(200);
      late = await succeed();
    });
    expect((await steps.next()).value).toBe(100);
    expect([await outcome(steps.next()), late]).toMatchObject([[EXCEEDED, 100], EXCEEDED]);
    expect(await steps.return()).toMatchObject({ done: true });
  });

  it.each([
    ['a generator', (service) => first(withDeadline(100, () => service.generator(hang)))],
    [
      'an Observable',
      (service) => firstValueFrom(withDeadline(100, () => service.observable(() => NEVER))),
    ],
  ])('is judged by it, as %s, and not taken for one whose reader left', async (_, read) => {
    const { service, outcome, calls } = await timed();
    expect([await outcome(read(service)), calls()]).toMatchObject([
      [EXCEEDED, 100],
      { ...none, failed: 1 },
    ]);
  });

  it('frees it when a loop is left', async () => {
    const { clock } = await timed();
    for await (const value of await withDeadline(100, async () => yielding(timeLeft))) {
      expect(value).toBe(100);
      break;
    }
    expect(clock.timers).toBe(0);
  });
});
