import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { CircuitOpenError, Policy } from 'nestjs-circuit-breaker';
import { describe, expect, it, vi } from 'vitest';
import { boom, outcomeOf } from '../support/circuit.js';
import { methods, none } from '../support/methods.js';
import { errors, failing, fixJitter, hang, retrying, runOut, script } from '../support/retrying.js';
import { deferred, settle } from '../support/time.js';
import { overload } from '../support/traffic.js';

const asking = (header) =>
  Object.assign(new Error('slow down'), { status: 429, headers: { 'retry-after': header } });

/** The times at which a call that always fails made its attempts. */
async function attemptTimes(retry, error: unknown = boom, options = {}) {
  const { begin, clock } = retrying(options);
  const times: number[] = [];
  void begin(() => (times.push(clock.now()), Promise.reject(error)), retry);
  await runOut(clock, Infinity);
  return times;
}

describe('attempts', () => {
  it('are one unless the caller asks for more', async () => {
    const { circuit, clock } = retrying();
    const work = failing();
    await outcomeOf(circuit.execute(work));
    expect([work.mock.calls.length, clock.timers]).toEqual([1, 0]);
    expect(circuit.snapshot()).not.toHaveProperty('retries');
  });

  it.each([
    [1, 1],
    [5, 5],
    ['2', 2],
    [{}, 3],
    [{ attempts: 4 }, 4],
  ])('with retry %j are %i, and the caller gets the last error', async (retry, count) => {
    const { call, calls, retries } = retrying();
    const work = script(...errors(9));
    expect(await call(work, retry)).toMatchObject({ message: `attempt ${count}` });
    expect(work).toHaveBeenCalledTimes(count);
    expect(calls()).toEqual({ ...none, failed: count });
    expect(retries()).toEqual({ made: count - 1, denied: 0, budget: 11 - count });
  });

  it('end with the first success', async () => {
    const { call, calls, clock } = retrying();
    expect(await call(script(boom), 5)).toBe('ok');
    expect([calls(), clock.timers]).toEqual([{ ...none, failed: 1, succeeded: 1 }, 0]);
  });

  it('follow work that throws synchronously', async () => {
    const work = vi.fn().mockImplementationOnce(() => {
      throw boom;
    });
    expect(await retrying().call(work.mockReturnValue('ok'))).toBe('ok');
  });

  it('each have their own timeout and signal, and leave no listener', async () => {
    const { call, calls } = retrying({ timeout: 50 });
    const { signal } = new AbortController();
    const signals: AbortSignal[] = [];
    const work = (context) => (signals.push(context.signal) < 3 ? hang() : 'ok');
    expect(await call(work, 3, signal)).toBe('ok');
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, true, false]);
    expect([calls().failed, getEventListeners(signal, 'abort')]).toEqual([2, []]);
  });

  it.each([
    ['fails', () => Promise.reject(boom)],
    ['times out', hang],
  ])("run in the caller's async context when the first %s", async (_, first) => {
    const { begin, clock } = retrying({ timeout: 50 });
    const tenant = new AsyncLocalStorage();
    const results = ['a', 'b'].map((name) =>
      tenant.run(name, () => begin(script(first, first, () => tenant.getStore()))),
    );
    await tenant.run('the clock', () => runOut(clock));
    expect(await Promise.all(results)).toEqual(['a', 'b']);
  });

  it('hold no slot while they wait, and the wait is no part of their time', async () => {
    fixJitter();
    const { begin, succeed, clock, calls } = retrying({ maxConcurrent: 1, slowCallDuration: 50 });
    const result = begin(script(boom));
    await settle();
    expect(await succeed()).toBe('ok');
    await runOut(clock);
    expect([await result, clock.now()]).toEqual(['ok', 100]);
    expect(calls()).toEqual({ ...none, failed: 1, succeeded: 2 });
  });
});

describe('waits', () => {
  it('double up to maxDelay', async () => {
    fixJitter();
    expect(await attemptTimes(4)).toEqual([0, 100, 300, 700]);
    expect(await attemptTimes({ attempts: 4, delay: '2s' })).toEqual([0, 2000, 6000, 11_000]);
    expect(await attemptTimes({ delay: 10, maxDelay: 15 })).toEqual([0, 10, 25]);
  });

  it('are not cut below a delay that is longer than the default maxDelay', async () => {
    fixJitter();
    expect(await attemptTimes({ delay: '10s' })).toEqual([0, 10_000, 20_000]);
  });

  it('are drawn from the whole range', async () => {
    fixJitter(0.25);
    expect(await attemptTimes(3)).toEqual([0, 25, 75]);
  });

  it('are still finite at attempt 1026', async () => {
    fixJitter();
    const times = await attemptTimes(1030, boom, { retryBudget: { reserve: 2000 } });
    expect([times.length, times[1026] - times[1025]]).toEqual([1030, 5000]);
  });

  it.each([
    ['2', [0, 2000, 4000]],
    ['5', [0, 5000, 10_000]],
    ['6', [0]],
    ['9'.repeat(400), [0]],
    ['0', [0, 100, 300]],
    ['-5', [0, 100, 300]],
    ['soon', [0, 100, 300]],
    ['Mon, 01 Jan 2001 00:00:00 GMT', [0, 100, 300]],
  ])('follow Retry-After %#', async (header, times) => {
    fixJitter();
    expect(await attemptTimes(3, asking(header))).toEqual(times);
  });

  it('follow a Retry-After in the cause of the error', async () => {
    expect(await attemptTimes(2, new Error('No rates', { cause: asking('2') }))).toEqual([0, 2000]);
  });

  it('survive headers that cannot be read', async () => {
    const headers = { get: () => JSON.parse('{') };
    expect(await attemptTimes(2, Object.assign(new Error('odd'), { headers }))).toHaveLength(2);
  });

  it('end at once on an abort, with the last real error and the budget back', async () => {
    const { begin, clock, retries } = retrying();
    const [controller, work] = [new AbortController(), script(boom)];
    const result = begin(work, 3, controller.signal);
    await settle();
    expect(retries()?.budget).toBe(9);
    controller.abort();
    expect(await result).toBe(boom);
    expect([work.mock.calls.length, clock.timers]).toEqual([1, 0]);
    expect(retries()).toEqual({ made: 0, denied: 0, budget: 10 });
    expect(getEventListeners(controller.signal, 'abort')).toEqual([]);
  });

  it("do not begin once the caller's own timeout has passed", async () => {
    const { begin, clock, calls } = retrying();
    const controller = new AbortController();
    const work = () => (
      controller.abort(new DOMException('', 'TimeoutError')),
      Promise.reject(boom)
    );
    expect(await begin(work, 3, controller.signal)).toBe(boom);
    expect([calls().failed, clock.timers]).toEqual([1, 0]);
  });
});

describe('within', () => {
  it('starts no wait that would outlast it', async () => {
    fixJitter();
    expect(await attemptTimes({ attempts: 9, within: 700 })).toEqual([0, 100, 300]);
    expect(await attemptTimes({ attempts: 9, within: 701 })).toEqual([0, 100, 300, 700]);
    expect(await attemptTimes({ within: '1s' }, asking('2'))).toEqual([0]);
  });

  it('gives up at once on a wait that would end just as it does', async () => {
    fixJitter();
    const { call, clock } = retrying();
    expect([await call(script(boom), { within: 100 }), clock.now()]).toEqual([boom, 0]);
  });

  it('is the timeout of a first attempt that hangs', async () => {
    const { call, clock, calls } = retrying();
    let signal;
    const error = await call((context) => (({ signal } = context), hang()), { within: '1s' });
    expect(error).toMatchObject({ code: 'CIRCUIT_TIMEOUT', timeoutMs: 1000 });
    expect([clock.now(), signal.aborted, calls().failed]).toEqual([1000, true, 1]);
  });

  it('cuts a later attempt short without blaming the dependency', async () => {
    fixJitter();
    const { call, clock, calls } = retrying({ timeout: '5s' });
    expect(await call(script(boom, hang), { within: 150 })).toBe(boom);
    expect([clock.now(), calls()]).toEqual([150, { ...none, failed: 1, ignored: 1 }]);
  });

  it('counts a failure once the attempts that it cut add up to one, with no success between', async () => {
    fixJitter();
    const { call, succeed, calls } = retrying();
    const aborted = ({ signal }) => once(signal, 'abort').then(() => Promise.reject(signal.reason));
    const cutAtHalf = () => call(script(boom, aborted), { within: 200 });
    await cutAtHalf();
    await succeed();
    await cutAtHalf();
    expect(calls()).toMatchObject({ failed: 2, ignored: 2 });
    expect([await cutAtHalf(), calls().failed]).toEqual([boom, 4]);
    await cutAtHalf();
    expect(calls()).toMatchObject({ failed: 5, ignored: 3 });
  });

  it('leaves a shorter timeout in force', async () => {
    fixJitter();
    const { call, clock, calls } = retrying({ timeout: 100 });
    const error = await call(script(boom, hang), { attempts: 2, within: '1s' });
    expect([error.timeoutMs, clock.now(), calls().failed]).toEqual([100, 200, 2]);
  });

  it('makes no attempt after a timer that came too late', async () => {
    const { begin, clock } = retrying();
    const work = script(boom);
    const result = begin(work, { within: 200 });
    await settle();
    vi.spyOn(clock, 'now').mockReturnValue(200);
    clock.advance(200);
    expect([await result, work.mock.calls.length]).toEqual([boom, 1]);
  });
});

describe('what is retried', () => {
  it.each([
    ["a caller's mistake", {}, Object.assign(new Error('no'), { status: 404 })],
    ['an error that isFailure ignores', { isFailure: () => false }, boom],
    ["another circuit's refusal", {}, new CircuitOpenError('other', 1)],
    [
      'a refusal that isFailure counts',
      { isFailure: () => true },
      new CircuitOpenError('other', 1),
    ],
  ])('is not %s', async (_, options, error) => {
    expect(await retrying(options).call(script(error))).toBe(error);
  });

  it('is not a refusal of its own', async () => {
    const { begin, start, clock } = retrying({ maxConcurrent: 1 });
    start();
    expect([(await begin(script())).code, clock.timers]).toEqual(['CIRCUIT_BUSY', 0]);
  });

  it('is not a slow success', async () => {
    const { call, clock } = retrying({ slowCallDuration: 5 });
    expect(await call(script(() => (clock.skip(9), 'slow')))).toBe('slow');
  });

  it('is narrowed by if, which gets the error and its attempt', async () => {
    const [first, second] = errors(2);
    const wanted = vi.fn((error) => error === first);
    expect(await retrying().call(script(first, second), { attempts: 5, if: wanted })).toBe(second);
    expect(wanted.mock.calls).toEqual([
      [first, 1],
      [second, 2],
    ]);
  });

  it.each([
    ['throws', () => JSON.parse('{'), 'retry.if threw'],
    ['returns a promise', () => Promise.resolve(true), 'retry.if returned a promise'],
  ])('is nothing when if %s, which is logged and no failed attempt', async (_, wanted, line) => {
    const { call, calls, lines } = retrying();
    expect(await call(script(boom), { if: wanted as any })).toBe(boom);
    expect([calls().failed, lines]).toEqual([1, [expect.stringContaining(line)]]);
  });
});

describe('a value that isFailureResult flags', () => {
  const isFailureResult = (response) => response.status >= 500;
  function response(status, headers = {}) {
    const cancel = vi.fn();
    return Object.assign(new Response(new ReadableStream({ cancel }), { status, headers }), {
      cancel,
    });
  }

  it('is retried with its body cancelled, and the last goes to the caller whole', async () => {
    const responses = [response(500), response(502), response(503)];
    expect(await retrying({ isFailureResult }).call(script(...responses))).toBe(responses[2]);
    expect(responses.map(({ cancel }) => cancel.mock.calls.length)).toEqual([1, 1, 0]);
  });

  it('has its Retry-After waited out', async () => {
    const { call, clock } = retrying({ isFailureResult });
    await call(script(response(503, { 'retry-after': '3' })));
    expect(clock.now()).toBe(3000);
  });

  it.each([
    ['the circuit opens', ({ circuit }) => circuit.forceOpen()],
    ['the slots fill', ({ start }) => start()],
  ])('goes to the caller whole when %s during the wait', async (_, trouble) => {
    const story = retrying({ isFailureResult, maxConcurrent: 1 });
    const first = response(500);
    const result = story.begin(script(first));
    await settle();
    trouble(story);
    await runOut(story.clock);
    expect([await result, first.cancel.mock.calls]).toEqual([first, []]);
  });

  it('is not given to the caller once its body is gone', async () => {
    fixJitter();
    const error = await retrying({ isFailureResult }).call(script(response(500), hang), {
      within: 150,
    });
    expect(error.code).toBe('CIRCUIT_TIMEOUT');
  });

  it("has a Node stream destroyed, also in an error's response", async () => {
    const [body, data, whole] = [1, 2, 3].map(() => new Readable({ read: vi.fn() }));
    const error = Object.assign(new Error('500'), { response: { data } });
    const work = script({ status: 500, body }, error, Object.assign(whole, { status: 500 }));
    expect(await retrying({ isFailureResult }).call(work, 4)).toBe('ok');
    expect([body, data, whole].map(({ destroyed }) => destroyed)).toEqual([true, true, true]);
  });
});

describe('the budget', () => {
  async function spent(options = {}) {
    const story = retrying(options);
    const work = failing();
    await story.call(work, { attempts: 100, maxDelay: 1 });
    return { ...story, retried: work.mock.calls.length - 1 };
  }

  it('binds: a thousand failing calls make ten retries', async () => {
    const { begin, clock, retries } = retrying();
    const work = failing();
    const results = Array.from({ length: 1000 }, () => begin(work, 2));
    await runOut(clock);
    expect(new Set((await Promise.all(results)).map(({ message }) => message))).toEqual(
      new Set(['down']),
    );
    expect(work).toHaveBeenCalledTimes(1010);
    expect(retries()).toEqual({ made: 10, denied: 990, budget: 0 });
  });

  it('when empty gives the real error at once, and ends no running call', async () => {
    const { begin, start, clock, circuit } = await spent();
    const running = start();
    expect([await begin(script(boom)), clock.timers]).toEqual([boom, 0]);
    expect([await running.succeed(), circuit.state]).toEqual(['ok', 'closed']);
  });

  it("is refilled by any call's successes, one for ten, up to its reserve", async () => {
    const { succeed, retries, call } = await spent();
    await succeed(9);
    expect(retries()?.budget).toBe(0);
    await succeed();
    expect(await call(script(boom))).toBe('ok');
    await succeed(1000);
    expect(retries()?.budget).toBe(10);
  });

  it.each([
    ['50%', 10, 5],
    [{ reserve: 3 }, 3, 1],
    [{ percent: 20, reserve: 40 }, 40, 2],
  ])('follows retryBudget %j', async (retryBudget, reserve, earned) => {
    const { retried, succeed, retries } = await spent({ retryBudget });
    await succeed(10);
    expect([retried, retries()?.budget]).toEqual([reserve, earned]);
  });

  it('gets back only the retry that was not made', async () => {
    const { call, begin, retries } = retrying();
    await call(failing());
    const controller = new AbortController();
    void begin(failing(), 3, controller.signal);
    await settle();
    controller.abort();
    expect(retries()?.budget).toBe(8);
  });

  it('gets nothing back for a retry that ran, or for a first attempt that did not', async () => {
    fixJitter();
    const { call, begin, retries } = retrying();
    await call(script(boom, hang), { within: 150 });
    await begin(script(), 3, AbortSignal.abort());
    expect(retries()?.budget).toBe(9);
  });

  it('is full again after reset(), but not after a force', async () => {
    const { circuit, retries } = await spent();
    circuit.forceClosed();
    expect(retries()?.budget).toBe(0);
    circuit.reset();
    expect(retries()).toEqual({ made: 10, denied: 1, budget: 10 });
  });

  it("is each key's own, and the circuit has their totals", async () => {
    const { circuit, clock, retries } = retrying({ retryBudget: { reserve: 1 } });
    for (const key of ['a', 'b']) void outcomeOf(circuit.for(key).execute(failing(), { retry: 3 }));
    await runOut(clock);
    expect(circuit.for('a').snapshot().retries).toEqual({ made: 1, denied: 1, budget: 0 });
    expect(retries()).toEqual({ made: 2, denied: 2, budget: 1 });
  });
});

describe('a circuit in trouble gets no retry', () => {
  it('once the failure has opened it', async () => {
    const { begin, retries } = retrying({ maxFails: 1 });
    expect(await begin(script(boom))).toBe(boom);
    expect(retries()).toEqual({ made: 0, denied: 1, budget: 10 });
  });

  it.each([
    ['open', { openInterval: '1m' }],
    ['half-open', { openInterval: 10 }],
    ['only observing', { observeOnly: true }],
  ])('when it is %s at the end of the wait', async (_, options) => {
    fixJitter();
    const { begin, fail, clock, retries, calls } = retrying({ maxFails: 2, ...options });
    const result = begin(script(boom));
    await fail();
    clock.advance(100);
    expect(await result).toBe(boom);
    expect([calls(), retries()]).toEqual([
      { ...none, failed: 2 },
      { made: 0, denied: 1, budget: 10 },
    ]);
  });

  it('while it ramps up', async () => {
    const { begin, fail, succeed, clock, circuit } = retrying({ maxFails: 3, rampUp: '10s' });
    await fail(3);
    clock.advance(5000);
    await succeed();
    expect(await begin(script(boom))).toBe(boom);
    expect(circuit.snapshot()).toMatchObject({ state: 'closed', retries: { denied: 1 } });
  });

  it('while it limits calls', async () => {
    const { circuit, clock, retries } = retrying({ policy: Policy.Adaptive, timeout: '1s' });
    const late = deferred();
    await overload(circuit, clock);
    clock.advance(100);
    await settle();
    const result = outcomeOf(circuit.execute(() => late.promise, { retry: 3 }));
    late.reject(boom);
    expect([await result, retries()?.denied]).toEqual([boom, 1]);
    expect(circuit.snapshot().limit).toBeDefined();
  });

  it('when it is full, and the caller gets the last real error', async () => {
    const { begin, start, clock, calls, retries } = retrying({ maxConcurrent: 1 });
    const result = begin(script(boom));
    await settle();
    start();
    await runOut(clock);
    expect([await result, calls().refused]).toEqual([boom, 1]);
    expect(retries()).toEqual({ made: 0, denied: 0, budget: 10 });
  });
});

describe('nested calls', () => {
  const rethrown = (error) => Promise.reject(error);
  const wrapped = async (cause) => (await settle(), Promise.reject(new Error('outer', { cause })));
  const replaced = () => Promise.reject(new Error('outer'));
  const replacedLater = async () => (await settle(), replaced());

  async function attemptsThrough(depth, onError, start = (inner) => settle().then(inner)) {
    const { clock } = retrying();
    const work = failing();
    let call: () => Promise<unknown> = work;
    for (let level = 0; level < depth; level++) {
      const [inner, { circuit }] = [call, retrying({ scheduler: clock })];
      call = () => circuit.execute(() => start(inner).catch(onError), { retry: 3 });
    }
    const progress = { isOver: false };
    void outcomeOf(call()).then(() => (progress.isOver = true));
    while (!progress.isOver) await runOut(clock);
    return work.mock.calls.length;
  }

  it.each([rethrown, wrapped])('make three attempts in all (%#)', async (onError) => {
    expect(await attemptsThrough(3, onError)).toBe(3);
  });

  it('make three too when the outer calls start them at once and throw errors of their own', async () => {
    expect(await attemptsThrough(3, replaced, (inner) => inner())).toBe(3);
  });

  it('do so through decorated methods', async () => {
    const [outer, inner] = [await methods({}, { retry: 3 }), await methods({}, { retry: 3 })];
    const work = failing();
    void outcomeOf(outer.service.outer(() => inner.service.inner(work).catch(replaced)));
    await runOut(inner.clock);
    expect([work.mock.calls.length, outer.clock.timers]).toEqual([3, 0]);
  });

  it('leave an outer call its retries for a later failure of its own', async () => {
    const { begin, clock } = retrying();
    const result = begin(script(() => begin(failing()).then(replacedLater)));
    await runOut(clock);
    await runOut(clock);
    expect(await result).toBe('ok');
  });

  it('are not seen in a call that fails just as an unrelated one gives up', async () => {
    const [one, other] = [retrying(), retrying()];
    const [first, second] = [deferred(), deferred()];
    const result = one.begin(script(() => first.promise));
    void other.begin(
      script(boom, () => second.promise),
      2,
    );
    await runOut(other.clock);
    second.reject(new Error('reset'));
    first.reject(new Error('reset'));
    await runOut(one.clock);
    expect(await result).toBe('ok');
  });

  it('add their attempts, where nothing ties the outer error to the inner one', async () => {
    expect(await attemptsThrough(2, replacedLater)).toBe(5);
  });

  it('on one circuit count each failure once', async () => {
    const { service, clock, calls } = await methods({ maxFails: 99 }, { retry: 3 });
    const work = failing();
    void outcomeOf(service.outer(() => service.inner(work)));
    await runOut(clock);
    expect([work.mock.calls.length, calls().failed]).toEqual([3, 3]);
  });

  it('leave the retries to an outer call when the inner one made none', async () => {
    const [{ call }, inner] = [retrying(), retrying()];
    const work = script(boom, boom);
    expect(await call(() => inner.circuit.execute(work, { retry: 1 }))).toBe('ok');
  });

  it('leave the retries to an outer call when the inner one has none', async () => {
    const [{ call }, inner] = [retrying(), retrying()];
    const work = script(boom, boom);
    expect(await call(() => inner.circuit.execute(work))).toBe('ok');
  });

  it('are not seen in separate calls that throw one error object', async () => {
    const { begin, call, clock } = retrying();
    const work = vi.fn(() => Promise.reject(boom));
    void Promise.all([begin(work), begin(work), begin(work)]);
    await runOut(clock);
    await call(work);
    expect(work).toHaveBeenCalledTimes(12);
  });

  it('are not seen in work that outlives a retry', async () => {
    const { begin, clock } = retrying();
    const [gate, held] = [deferred(), deferred()];
    let afterwards;
    void begin(
      script(boom, () => void (afterwards = gate.promise.then(() => begin(script(boom))))),
    );
    void begin(script(boom, () => held.promise));
    await runOut(clock);
    gate.resolve();
    await runOut(clock);
    expect(await afterwards).toBe('ok');
    held.resolve();
  });
});
