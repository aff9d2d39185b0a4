import { createCircuit } from 'nestjs-circuit-breaker';
import { describe, expect, it, vi } from 'vitest';
import { drive } from '../support/circuit.js';

const TIMEOUT = { code: 'CIRCUIT_TIMEOUT' };

describe.each([
  ['all', {}],
  ['only setTimeout', { toFake: ['setTimeout', 'clearTimeout'] }],
])("a circuit's timeouts, where a test fakes %s,", (_, fakes: any) => {
  const create = () => drive(createCircuit({ timeout: 20, logger: false }));

  it.each([0, 1])(
    'fire once the real timers are back, with %d calls left hanging',
    async (hung) => {
      const { succeed, start } = create();
      vi.useFakeTimers(fakes);
      await succeed(8);
      if (hung) start();
      vi.useRealTimers();
      expect(await start().result).toMatchObject(TIMEOUT);
      expect(await start().result).toMatchObject(TIMEOUT);
    },
  );

  it('follow the fake timers after calls under the real ones', async () => {
    const { succeed, start, circuit } = drive(createCircuit({ timeout: '1h', logger: false }));
    start();
    await succeed(8);
    vi.useFakeTimers(fakes);
    start();
    vi.advanceTimersByTime(3_600_000);
    expect(circuit.snapshot().calls.failed).toBe(2);
  });
});

it('timeouts fire after a test has cleared all timers', async () => {
  const { succeed, start, circuit } = drive(createCircuit({ timeout: 20, logger: false }));
  vi.useFakeTimers();
  await succeed(8);
  expect(vi.getTimerCount()).toBe(0);
  start();
  vi.clearAllTimers();
  start();
  vi.advanceTimersByTime(20);
  expect(circuit.snapshot().calls.failed).toBe(1);
});

it('a circuit that opened under fake timers is told of its recovery by the real ones', async () => {
  const { fail, circuit } = drive(createCircuit({ maxFails: 1, openInterval: 20, logger: false }));
  vi.useFakeTimers();
  await fail();
  vi.useRealTimers();
  const states: string[] = [];
  circuit.state$.subscribe((state) => states.push(state));
  await vi.waitFor(() => expect(states).toContain('half-open'));
});

it('a healthy call that sleeps succeeds when all timers run in their async form', async () => {
  vi.useFakeTimers();
  const circuit = createCircuit({ timeout: '60s', logger: false });
  const result = circuit.execute(() => new Promise((resolve) => setTimeout(resolve, 100, 'ok')));
  await vi.runAllTimersAsync();
  expect(await result).toBe('ok');
});
