import { Circuit, type CircuitOptionsInput, createCircuit, Policy } from 'nestjs-circuit-breaker';
import { describe, expect, it } from 'vitest';
import { drive } from '../support/circuit.js';
import { application } from '../support/nest.js';

const ALWAYS = {
  retryBudget: { percent: 10, reserve: 10 },
  halfOpenCalls: 1,
  observeOnly: false,
  maxKeys: 10_000,
  shared: true,
  quorum: 1,
};
const BUILT_IN = {
  ...ALWAYS,
  policy: 'max-fails',
  maxFails: 5,
  openInterval: 5000,
  probeLease: 10_000,
};

describe('circuit.options', () => {
  it("is free for a subclass of the user's to assign", () => {
    expect(Object.assign(Object.create(Circuit.prototype), { options: 'own' }).options).toBe('own');
  });

  it('has the built-in values', () => {
    expect(createCircuit().options).toStrictEqual(BUILT_IN);
  });

  it.each<[CircuitOptionsInput, object]>([
    [{ timeout: '1m30s' }, { timeout: 90_000 }],
    [{ window: '10s' }, { window: { duration: 10_000 } }],
    [{ window: '50 calls' }, { window: { calls: 50 } }],
    [{ backoff: true }, { backoff: { factor: 2, max: 300_000, jitter: 0 } }],
    [{ backoff: 'on' }, { backoff: { factor: 2, max: 300_000, jitter: 0 } }],
    [{ shared: 'off' }, { shared: false }],
    [
      { policy: 'MaxConsecutiveFails', maxConsecutiveFails: 2 },
      { policy: 'max-consecutive-fails', maxFails: 2 },
    ],
    [
      { maxConcurrent: '1_000', maxQueued: 5, queueTimeout: '1s' },
      { maxConcurrent: 1000, maxQueued: 5, queueTimeout: 1000 },
    ],
    [{ maxQueued: 0, queueTimeout: '1s' }, {}],
  ])('gives %j as %j', (given, expected) => {
    expect(createCircuit(given).options).toStrictEqual({ ...BUILT_IN, ...expected });
  });

  it('leaves out what the policy ignores or chooses', () => {
    const adaptive = createCircuit({ policy: Policy.Adaptive });
    expect(adaptive.options).toStrictEqual({ ...ALWAYS, policy: 'adaptive' });
    const { options } = createCircuit({ policy: Policy.FailureRate });
    expect(options).toMatchObject({ failureRateThreshold: 50, minimumCalls: 10 });
    expect(options).not.toHaveProperty('maxFails');
  });

  it('cannot be written to, and follows configure(), on keys too', () => {
    const circuit = createCircuit({ window: '10s' });
    expect(() => Object.assign(circuit.options, { maxFails: 1 })).toThrow(TypeError);
    expect(() => Object.assign(circuit.options.window!, { duration: 1 })).toThrow(TypeError);
    const key = circuit.for('eu');
    circuit.configure({ ...circuit.options, maxFails: 2 });
    expect(key.options).toStrictEqual({ ...BUILT_IN, maxFails: 2, window: { duration: 10_000 } });
  });
});

describe.each([false, 'false', 'off'] as const)('%j', (off) => {
  const defaults = {
    timeout: 5,
    slowCallDuration: 1,
    maxConcurrent: 1,
    maxQueued: 1,
    backoff: true,
    rampUp: '1s',
  };
  const own = {
    timeout: off,
    slowCallDuration: off,
    maxConcurrent: off,
    backoff: off,
    rampUp: off,
  };

  it('switches off what the defaults give', async () => {
    const { registry, clock } = await application(
      {},
      { defaults, circuits: [{ name: 'a', ...own }] },
    );
    const { circuit, start } = drive(registry.get('a'));
    const calls = [start(), start()];
    clock.advance(100);
    expect(await Promise.all(calls.map(({ succeed }) => succeed()))).toEqual(['ok', 'ok']);
    expect([circuit.options, circuit.snapshot().fails]).toStrictEqual([BUILT_IN, 0]);
  });

  it('does so in configure(), and null brings the default back', async () => {
    const { registry } = await application({}, { defaults, circuits: [{ name: 'a' }] });
    const circuit = registry.get('a');
    circuit.configure(own);
    expect(circuit.options).toStrictEqual(BUILT_IN);
    circuit.configure({ timeout: null });
    expect(circuit.options.timeout).toBe(5);
  });
});

describe('Policy', () => {
  it('lists the three values of 0.1.0, and gives Adaptive by name', () => {
    expect(Object.values(Policy)).toEqual(['max-fails', 'max-consecutive-fails', 'failure-rate']);
    expect(Policy.Adaptive).toBe('adaptive');
  });
});
