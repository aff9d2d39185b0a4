import { CircuitConfigError, Policy } from 'nestjs-circuit-breaker';
import { describe, expect, it } from 'vitest';
import { circuitWith, collect, drive, halfOpenCircuit } from '../support/circuit.js';

describe('observeOnly', () => {
  it('changes state as an enforcing circuit would, and refuses nothing', async () => {
    const { circuit, fail, succeed, start, clock, lines } = circuitWith({
      maxFails: 1,
      observeOnly: 'true',
    });
    await fail();
    expect(lines[0]).toMatch(/opened: .* \(observing only\)$/);
    expect(await succeed(2)).toBe('ok');
    expect(circuit.state).toBe('open');
    clock.advance(5000);
    const probe = start();
    await fail();
    expect(circuit.state).toBe('half-open');
    await probe.succeed();
    expect(circuit.snapshot()).toMatchObject({
      state: 'closed',
      observeOnly: true,
      wouldRefuse: 3,
      calls: { succeeded: 3, failed: 2, refused: 0 },
    });
  });

  it('passes calls beyond maxConcurrent, and those of a forced key', async () => {
    const { circuit, start } = circuitWith({ maxConcurrent: 1, observeOnly: true });
    expect([start().admitted, start().admitted]).toEqual([true, true]);
    circuit.for('a').forceOpen();
    expect(await drive(circuit.for('a')).succeed()).toBe('ok');
    expect(circuit.snapshot().wouldRefuse).toBe(2);
  });
});

describe('configure', () => {
  it('keeps state, counts, subscribers and the other options', async () => {
    const { circuit, fail } = circuitWith({ openInterval: '7s' });
    const states = collect(circuit.state$);
    await fail(2);
    circuit.configure({ maxFails: '3' });
    await fail();
    circuit.configure({ openInterval: '1s' });
    expect(circuit.snapshot().retryAfterMs).toBe(7000);
    expect(states.values).toEqual(['closed', 'open']);
  });

  it.each([
    { maxFails: 1, openInterval: 'soon' },
    { maxFails: 1, policy: Policy.FailureRate, minimumCalls: 500 },
    { maxFails: 1, policy: () => ({}) as any },
  ])('changes nothing when any of %o is invalid', async (options) => {
    const { circuit, fail } = circuitWith();
    expect(() => circuit.configure(options)).toThrow(CircuitConfigError);
    circuit.configure({});
    await fail(4);
    expect(circuit.state).toBe('closed');
  });

  it.each([
    [{}, { policy: Policy.MaxConsecutiveFails }],
    [{ window: { calls: 9 } }, { window: { calls: 8 } }],
    [{ window: { duration: 9 } }, { window: { duration: 8 } }],
  ])('starts counting anew when %o becomes %o, in keys too', async (before, after) => {
    const { circuit, fail } = circuitWith(before);
    await fail(2);
    await drive(circuit.for('a')).fail(2);
    circuit.configure(after);
    expect([circuit.snapshot().fails, circuit.for('a').snapshot().fails]).toEqual([0, 0]);
  });

  it('does not open on a success after the threshold was lowered', async () => {
    const { circuit, fail, succeed } = circuitWith();
    await fail(3);
    circuit.configure({ maxFails: 2 });
    await succeed();
    expect(circuit.state).toBe('closed');
    await fail();
    expect(circuit.state).toBe('open');
  });

  it('closes a half-open circuit that now has enough successes', async () => {
    const { circuit, succeed } = await halfOpenCircuit({ halfOpenCalls: 3 });
    await succeed(2);
    circuit.configure({ halfOpenCalls: 1 });
    expect(circuit.state).toBe('closed');
  });

  it('keeps the slots right when maxConcurrent comes and goes', async () => {
    const { circuit, start } = circuitWith();
    const uncounted = start();
    circuit.configure({ maxConcurrent: 1 });
    const counted = start();
    await uncounted.succeed();
    expect(start().admitted).toBe(false);
    circuit.configure({ maxConcurrent: null });
    await counted.succeed();
    circuit.configure({ maxConcurrent: 1 });
    expect([start().admitted, start().admitted]).toEqual([true, false]);
  });
});
