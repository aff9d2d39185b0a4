import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { CircuitBusyError, CircuitTimeoutError } from 'nestjs-circuit-breaker';
import { NEVER } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { boom, circuitWith, collect, halfOpenCircuit, outcomeOf } from '../support/circuit.js';
import { methods } from '../support/methods.js';
import { deferred, settle } from '../support/time.js';

const untilAborted = ({ signal }) =>
  new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));

describe('timeout', () => {
  it('fails the call with a 504 and aborts its signal, whatever isFailure says', async () => {
    const { circuit, clock, lines } = circuitWith({
      timeout: 100,
      maxFails: 1,
      isFailure: () => false,
    });
    let signal;
    const result = outcomeOf(circuit.execute((context) => untilAborted(({ signal } = context))));
    clock.advance(99);
    expect(signal.aborted).toBe(false);
    clock.advance(1);
    const error = await result;
    expect(error).toBeInstanceOf(CircuitTimeoutError);
    expect([error.getStatus(), error.code, error.circuit, error.timeoutMs]).toEqual([
      504,
      'CIRCUIT_TIMEOUT',
      'pay',
      100,
    ]);
    expect(signal.reason).toBe(error);
    expect(lines[0]).toContain('last: CIRCUIT_TIMEOUT');
  });

  it.each(['succeed', 'fail'])('counts once a call that goes on to %s', async (verb) => {
    const judge = vi.fn(() => true);
    const { circuit, start, clock } = circuitWith({
      timeout: 100,
      isFailure: judge,
      isFailureResult: judge,
    });
    const call = start();
    clock.advance(100);
    expect((await call[verb]()).code).toBe('CIRCUIT_TIMEOUT');
    await settle();
    expect(circuit.snapshot().calls).toEqual({ succeeded: 0, failed: 1, ignored: 0, refused: 0 });
    expect(judge).not.toHaveBeenCalled();
  });

  it('gives each call its own deadline on one timer, and holds none when idle', async () => {
    const { circuit, start, clock } = circuitWith({ timeout: 100 });
    const calls = [0, 1, 2, 3].map(() => (clock.advance(10), start()));
    expect(clock.timers).toBe(1);
    expect(await calls[0].succeed()).toBe('ok');
    expect(await calls[2].fail()).toBe(boom);
    clock.advance(79);
    expect(circuit.snapshot().calls.failed).toBe(1);
    clock.advance(1);
    expect(circuit.snapshot().calls.failed).toBe(2);
    clock.advance(19);
    expect(await calls[3].succeed()).toBe('ok');
    expect(clock.timers).toBe(0);
  });

  it('makes no timer per call when busy, and keeps none once idle', async () => {
    const { circuit, succeed, start, clock } = circuitWith({ timeout: 100 });
    const schedule = vi.spyOn(clock, 'schedule');
    await succeed(50);
    expect(schedule).toHaveBeenCalledTimes(4);
    clock.advance(60);
    start();
    clock.advance(99);
    expect(circuit.snapshot().calls.failed).toBe(0);
    clock.advance(1);
    expect([circuit.snapshot().calls.failed, clock.timers]).toEqual([1, 0]);
    await settle();
    await succeed(50);
    await settle();
    expect(clock.timers).toBe(0);
  });

  it('expires every overdue call when the timer is late', () => {
    const { circuit, start, clock } = circuitWith({ timeout: 100 });
    const schedule = vi.spyOn(clock, 'schedule');
    start();
    clock.skip(50);
    start();
    clock.skip(200);
    schedule.mock.calls[0][0].call(schedule.mock.results[0].value);
    expect([circuit.snapshot().calls.failed, clock.timers]).toEqual([2, 0]);
  });

  it('keeps the deadline that a call started with', async () => {
    const { circuit, start, clock } = circuitWith({ timeout: 100 });
    const old = start();
    circuit.configure({ timeout: 10 });
    const young = start();
    clock.advance(10);
    expect((await young.result).timeoutMs).toBe(10);
    expect(circuit.snapshot().calls.failed).toBe(1);
    clock.advance(90);
    expect((await old.result).timeoutMs).toBe(100);
  });

  it('aborts a signal that is first read afterwards', async () => {
    const { circuit, clock } = circuitWith({ timeout: 100 });
    let context;
    const result = outcomeOf(circuit.execute((given) => ((context = given), deferred().promise)));
    clock.advance(100);
    expect(context.signal.reason).toBe(await result);
  });

  it("fires in each call's own async context", () => {
    const { circuit, clock } = circuitWith({ timeout: 100 });
    const request = new AsyncLocalStorage();
    const seen: unknown[] = [];
    const note = () => seen.push(request.getStore());
    request.run('stream', () => circuit.observe(() => NEVER).subscribe({ error: note }));
    request.run('signal', () => {
      void outcomeOf(
        circuit.execute(
          ({ signal }) => (signal.addEventListener('abort', note), deferred().promise),
        ),
      );
    });
    clock.advance(100);
    expect(seen).toEqual(['stream', 'signal']);
  });
});

describe("the caller's signal", () => {
  it.each([undefined, 100])(
    'cancels the call without blaming the dependency (timeout %s)',
    async (timeout) => {
      const { circuit, start } = await halfOpenCircuit({ timeout });
      const caller = new AbortController();
      const result = outcomeOf(circuit.execute(untilAborted, { signal: caller.signal }));
      caller.abort('user left');
      expect(await result).toBe('user left');
      expect(circuit.snapshot()).toMatchObject({ state: 'half-open', calls: { ignored: 1 } });
      expect(start().admitted).toBe(true);
    },
  );

  it.each([new DOMException('', 'TimeoutError'), new CircuitTimeoutError('outer', 1)])(
    'counts when it aborted with $name',
    async (reason) => {
      const { circuit } = circuitWith();
      const caller = new AbortController();
      const result = outcomeOf(circuit.execute(untilAborted, { signal: caller.signal }));
      caller.abort(reason);
      await result;
      expect(circuit.snapshot().calls.failed).toBe(1);
    },
  );

  it('excuses nothing until it aborts', async () => {
    const { circuit, start } = circuitWith();
    await start(new AbortController().signal).fail(new DOMException('', 'AbortError'));
    expect(circuit.snapshot().calls.failed).toBe(1);
  });

  it('excuses the timeout of a call that it had cancelled', async () => {
    const { circuit, start, clock } = circuitWith({ timeout: 100 });
    const caller = new AbortController();
    const call = start(caller.signal);
    caller.abort();
    clock.advance(100);
    expect((await call.result).code).toBe('CIRCUIT_TIMEOUT');
    expect(circuit.snapshot().calls).toMatchObject({ failed: 0, ignored: 1 });
  });

  it('that is already aborted runs nothing and takes no probe slot', async () => {
    const { circuit, start } = await halfOpenCircuit();
    const call = start(AbortSignal.abort('gone'));
    expect([call.admitted, await call.result]).toEqual([false, 'gone']);
    expect(circuit.snapshot().calls.ignored).toBe(1);
    expect(start().admitted).toBe(true);
  });

  it("reaches a call's signal that is first read after the abort", async () => {
    const { circuit } = circuitWith();
    const caller = new AbortController();
    const reason = circuit.execute((context) => (caller.abort('late'), context.signal.reason), {
      signal: caller.signal,
    });
    expect(await reason).toBe('late');
  });

  it('keeps no listener, however the call ends', async () => {
    const { circuit, clock } = circuitWith({ timeout: 100 });
    const { signal } = new AbortController();
    const signals = new Set();
    let late;
    const ends = [() => 1, () => Promise.reject(boom), () => deferred().promise];
    for (const end of ends) {
      void outcomeOf(
        circuit.execute((context) => (signals.add(context.signal).add(context.signal), end()), {
          signal,
        }),
      );
    }
    await circuit.execute((context) => void (late = context), { signal });
    await settle();
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    clock.advance(100);
    expect(late.signal.aborted).toBe(false);
    expect(getEventListeners(signal, 'abort')).toHaveLength(0);
    expect(signals.size).toBe(3);
  });
});

describe('maxConcurrent', () => {
  it('refuses calls beyond it, without counting a failure', async () => {
    const { circuit, start } = circuitWith({ maxConcurrent: 2 });
    const [first, , third] = [start(), start(), start()];
    const error = await third.result;
    expect(error).toBeInstanceOf(CircuitBusyError);
    expect([error.getStatus(), error.code, error.circuit]).toEqual([503, 'CIRCUIT_BUSY', 'pay']);
    expect(circuit.snapshot()).toMatchObject({ fails: 0, calls: { refused: 1 } });
    await first.fail();
    expect([start().admitted, start().admitted]).toEqual([true, false]);
  });

  it('yields to an open circuit, whose wait is the true one', async () => {
    const { circuit, start } = circuitWith({ maxConcurrent: 1 });
    start();
    circuit.forceOpen();
    expect((await start().result).code).toBe('CIRCUIT_OPEN');
  });

  it('frees the slot at a timeout, once', async () => {
    const { start, clock } = circuitWith({ maxConcurrent: 1, timeout: 100 });
    const hung = start();
    clock.advance(100);
    expect(start().admitted).toBe(true);
    await hung.succeed();
    await settle();
    expect(start().admitted).toBe(false);
  });
});

describe('execute', () => {
  it('always gives a promise', async () => {
    const { circuit } = circuitWith();
    await expect(circuit.execute(() => 1)).resolves.toBe(1);
    await expect(circuit.execute(() => JSON.parse(''))).rejects.toThrow(SyntaxError);
    expect(circuit.snapshot().calls).toMatchObject({ succeeded: 1, failed: 1 });
  });

  it('holds misuse against nobody', async () => {
    const { circuit } = circuitWith();
    await expect(circuit.execute(Promise.resolve() as any)).rejects.toThrow(
      'Give a function that starts it.',
    );
    await expect(
      circuit.execute(() => 1, { signal: new AbortController() as any }),
    ).rejects.toThrow('Give an AbortSignal.');
    await expect(circuit.execute(() => 1, { signal: { aborted: false } as any })).rejects.toThrow(
      'Give an AbortSignal.',
    );
    await expect(circuit.observe(NEVER as any).forEach(vi.fn())).rejects.toThrow(
      'Give a function that starts it.',
    );
    expect(collect(circuit.observe(1 as any)).error.name).toBe('CircuitConfigError');
    expect(circuit.snapshot().calls.failed).toBe(0);
  });

  it('reads no clock and makes no timer or AbortController that nothing asked for', async () => {
    const { succeed, fail, clock } = circuitWith();
    const spies = [
      vi.spyOn(clock, 'now'),
      vi.spyOn(clock, 'schedule'),
      vi.spyOn(globalThis, 'AbortController'),
    ];
    await succeed();
    await fail();
    for (const spy of spies) expect(spy).not.toHaveBeenCalled();
  });
});

it('a timeout that is removed before a stream is read does not end that stream', async () => {
  const { service, circuit, clock, calls } = await methods({ timeout: 100 });
  const stream = service.observable(() => NEVER);
  circuit.configure({ timeout: false });
  const seen = collect(stream);
  clock.advance(1000);
  expect([seen.error, calls().failed]).toEqual([undefined, 0]);
});
