import { once } from 'node:events';
import { createCircuit, type CreateCircuitOptionsInput, Policy } from 'nestjs-circuit-breaker';
import { describe, expect, it, vi } from 'vitest';
import { circuitWith, outcomeOf } from '../support/circuit.js';
import { none } from '../support/methods.js';
import { hang, runOut } from '../support/retrying.js';
import { type Clock, sleep } from '../support/time.js';

function timeoutSignal(clock: Clock, milliseconds) {
  const controller = new AbortController();
  clock.schedule(() => controller.abort(new DOMException('late', 'TimeoutError')), milliseconds);
  return controller.signal;
}

function shop(options: CreateCircuitOptionsInput = {}) {
  const story = circuitWith(options);
  const { clock, circuit } = story;
  const other = createCircuit({ scheduler: clock, logger: false });
  const taking = (milliseconds) => (context) => sleep(clock, milliseconds, context.signal);
  return {
    ...story,
    taking,
    calls: () => circuit.snapshot().calls,
    /** Spends `before` of a signal's two seconds on another circuit, and the rest on this one. */
    async checkOut(before, work, times = 1) {
      for (let round = 0; round < times; round++) {
        const signal = timeoutSignal(clock, 2000);
        const done = other
          .execute(taking(before), { signal })
          .then(() => circuit.execute(work, { signal }));
        void outcomeOf(done);
        await runOut(clock, clock.now() + 2000);
      }
    },
  };
}

describe("the leftovers of a caller's timeout signal", () => {
  it('are never held against a dependency that needs longer', async () => {
    const { checkOut, taking, calls } = shop();
    await checkOut(1800, taking(300), 100);
    expect(calls()).toEqual({ ...none, ignored: 100 });
  });

  it('are not, even if they are most of the time, once it has shown what it needs', async () => {
    const { checkOut, taking, calls } = shop();
    await checkOut(0, taking(1500));
    await checkOut(600, taking(1500), 20);
    expect(calls()).toEqual({ ...none, succeeded: 1, ignored: 20 });
  });

  it('show a hang where they used to be enough', async () => {
    const { checkOut, taking, calls, circuit } = shop();
    await checkOut(1800, taking(30));
    await checkOut(1800, taking(Infinity), 14);
    expect([circuit.state, calls().failed]).toEqual(['open', 5]);
  });

  it('show none while other calls succeed', async () => {
    const { checkOut, taking, calls, succeed } = shop();
    await checkOut(1800, taking(30));
    for (let round = 0; round < 10; round++) {
      await checkOut(1800, taking(Infinity), 5);
      await succeed();
    }
    expect(calls().failed).toBe(0);
  });

  it('are what is left after a call that passes the signal on, too', async () => {
    const { checkOut, taking, clock } = shop();
    const inner = createCircuit({ scheduler: clock, logger: false });
    await checkOut(1800, ({ signal }) => inner.execute(taking(300), { signal }), 10);
    expect(inner.snapshot().calls).toEqual({ ...none, ignored: 10 });
  });
});

it("counts a call that had all of its caller's timeout signal", async () => {
  const { checkOut, taking, circuit } = shop();
  await checkOut(0, taking(Infinity), 5);
  expect(circuit.state).toBe('open');
});

it("ignores a call that had only the leftovers of an outer circuit's timeout", async () => {
  const { circuit, clock, taking, calls } = shop();
  const outer = createCircuit({ scheduler: clock, logger: false, timeout: '2s', maxFails: 99 });
  for (let round = 0; round < 20; round++) {
    void outcomeOf(
      outer.execute(async ({ signal }) => {
        await sleep(clock, 1800);
        return circuit.execute(taking(300), { signal });
      }),
    );
    await runOut(clock, clock.now() + 2000);
  }
  expect([calls(), outer.snapshot().calls.failed]).toEqual([{ ...none, ignored: 20 }, 20]);
});

describe.each([Policy.MaxFails, Policy.MaxConsecutiveFails, Policy.FailureRate, Policy.Adaptive])(
  'our own blocked event loop, under %s,',
  (policy) => {
    // A slower machine only blocks for longer.
    const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400);
    const later = () => new Promise((resolve) => setTimeout(resolve, 1));

    async function blocked(options: CreateCircuitOptionsInput, call) {
      const circuit = createCircuit({ policy, logger: false, ...options });
      const results = Array.from({ length: 20 }, () => outcomeOf(call(circuit)));
      block();
      return { results: await Promise.all(results), ...circuit.snapshot() };
    }

    it('makes no timeout count', async () => {
      const { results, calls } = await blocked({ timeout: 100 }, (each) => each.execute(hang));
      expect([results[0].code, calls]).toEqual(['CIRCUIT_TIMEOUT', { ...none, ignored: 20 }]);
    });

    it('makes no call slow', async () => {
      const { calls } = await blocked({ slowCallDuration: 100 }, (each) => each.execute(later));
      expect(calls).toEqual({ ...none, succeeded: 20 });
    });

    it("makes no caller's timeout count", async () => {
      const work = ({ signal }) => once(signal, 'abort').then(() => Promise.reject(signal.reason));
      const call = (each) => each.execute(work, { signal: AbortSignal.timeout(100) });
      expect((await blocked({}, call)).calls).toEqual({ ...none, ignored: 20 });
    });
  },
);

it('still counts a method that is slow because it blocks the event loop itself', async () => {
  const circuit = createCircuit({ slowCallDuration: 50, logger: false });
  await circuit.execute(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200));
  expect(circuit.snapshot().calls.failed).toBe(1);
});

it('stops watching the event loop once no call is in flight', async () => {
  const timers = vi.spyOn(globalThis, 'setTimeout');
  const circuit = createCircuit({ logger: false });
  await circuit.execute(async () => 'ok', { signal: new AbortController().signal });
  const [[tick]] = timers.mock.calls;
  clearTimeout(timers.mock.results[0].value);
  tick();
  expect(timers).toHaveBeenCalledOnce();
  timers.mockRestore();
});
