import { describe, expect, it, vi } from 'vitest';
import { boom } from '../../support/circuit.js';
import { adaptiveCircuit, times } from './parts.js';

describe('how long a call took', () => {
  it('is learnt from a success, and not from a failure', () => {
    const { policy, call } = adaptiveCircuit();
    call(20);
    call(36);
    call(90, boom);
    expect(policy.traffic).toMatchObject({ latency: 21, lastLatency: 36 });
  });

  it("is a stream's time to its first value, learnt once", () => {
    const { policy, start, end, call, clock } = adaptiveCircuit();
    call(36);
    const stream = start();
    clock.advance(20);
    stream.stop('flowed');
    expect([policy.traffic.latency, policy.traffic.inFlight]).toEqual([35, 0]);
    clock.advance(500);
    end(stream);
    expect(policy.traffic.latency).toBe(35);
  });

  it('is not learnt from a call that asked nothing', () => {
    const { policy, start, clock } = adaptiveCircuit();
    const idle = start();
    clock.advance(20);
    idle.stop('suspended');
    expect([policy.traffic.latency, policy.traffic.inFlight]).toEqual([0, 0]);
  });

  it('is not learnt from a method that is allowed longer than the timeout', () => {
    const { partition, policy, start, end, clock } = adaptiveCircuit();
    const [usual, long] = [start(), start()];
    partition.exemptIfSlow(usual.permit, 1000);
    partition.exemptIfSlow(long.permit, 1001);
    expect(policy.traffic.inFlight).toBe(1);
    clock.advance(50);
    end(usual);
    end(long);
    expect(policy.traffic.latency).toBe(50);
  });

  it('is not learnt from a call of an earlier policy, whose outcome still counts', () => {
    const { policy, clock } = adaptiveCircuit();
    const other = adaptiveCircuit();
    const foreign = other.start();
    other.clock.advance(20);
    foreign.stop('ended');
    for (const sample of [foreign, undefined]) {
      policy.record(true, sample);
      expect(policy.tally()).toEqual({ calls: 0, failures: 1 });
      clock.advance(5);
      policy.record(false, sample);
      expect([policy.tally().failures, policy.traffic.latency]).toEqual([0, 0]);
    }
    expect(policy.wasStalled({}, boom)).toBe(false);
  });

  it('is awaited from then on, where no timeout says otherwise', () => {
    const { circuit, start, end, call, clock } = adaptiveCircuit({});
    const slow = times(6, start);
    clock.advance(60_000);
    expect(start()).toBe('open');
    clock.advance(30_000);
    for (const sample of slow) end(sample);
    call(90_000);
    times(6, start);
    clock.advance(100_000);
    start();
    expect(circuit.state).toBe('closed');
  });

  it("is the client's timeout if that ended it, until a call takes longer", () => {
    const { policy, call } = adaptiveCircuit({ timeout: 5000 });
    call(20);
    call(900, boom);
    call(10, new Error('timed out'));
    expect(policy.traffic.patience).toBe(5000);
    call(800, new Error('timed out'));
    expect(policy.traffic.patience).toBe(800);
    call(1000);
    expect(policy.traffic.patience).toBe(5000);
  });
});

describe('the calls in flight', () => {
  it('do not include one that has outlived two timeouts, nor go below none when it ends', () => {
    const { policy, start, end, clock } = adaptiveCircuit();
    const hung = start();
    clock.advance(1000);
    const next = start();
    expect(policy.traffic.inFlight).toBe(2);
    clock.advance(1000);
    end(next);
    expect(policy.traffic.inFlight).toBe(0);
    end(hung);
    expect(policy.traffic.inFlight).toBe(0);
  });
});

describe('a streak of failures', () => {
  it('opens the circuit when six in a row span 150 ms', () => {
    const { circuit, call } = adaptiveCircuit();
    times(100, () => call(25));
    times(5, () => call(30, boom));
    expect(circuit.state).toBe('closed');
    call(30, boom);
    expect(circuit.state).toBe('open');
  });

  it('does not begin with a call that a later one has overtaken, and is forgotten on a reset', () => {
    const { circuit, start, end, call, clock } = adaptiveCircuit();
    const old = start();
    clock.advance(10);
    call(10);
    end(old, boom);
    expect(circuit.snapshot().fails).toBe(0);
    call(10, boom);
    expect(circuit.snapshot().fails).toBe(1);
    circuit.reset();
    expect(circuit.snapshot().fails).toBe(0);
  });

  it('goes on after the success of an older call', () => {
    const { circuit, start, end, call, clock } = adaptiveCircuit();
    const old = start();
    clock.advance(10);
    call(10, boom);
    end(old);
    expect(circuit.snapshot().fails).toBe(1);
  });
});

describe('a stall of our own', () => {
  const timedOut = new Error('timed out');

  it.each([
    [700, 300, boom, true],
    [600, 399, boom, false],
    [700, 300, timedOut, true],
    [100, 300, timedOut, true],
    [900, 300, timedOut, false],
    [800, 300, timedOut, true],
  ])('after %d ms, of %d ms, excuses %s: %s', (waited, stall, error, isExcused) => {
    const { policy, start, stop, clock } = adaptiveCircuit({ timeout: 1000 });
    // An earlier stall is no excuse.
    const earlier = start();
    clock.skip(5000);
    stop(earlier, 'ended');
    clock.skip(-5000);
    clock.advance(5000);
    const sample = start();
    clock.advance(waited - 100);
    clock.skip(100 + stall);
    stop(sample, 'ended');
    expect(policy.wasStalled(sample, error)).toBe(isExcused);
    expect(sample.took).toBe(waited);
  });

  it('is noticed with no timeout too', () => {
    const { policy, start, clock } = adaptiveCircuit({});
    const sample = start();
    clock.skip(2000);
    sample.stop('ended');
    expect(policy.wasStalled(sample, timedOut)).toBe(true);
  });
});

describe('the clock', () => {
  const readings = ({ clock, start, end }) => {
    start();
    const now = vi.spyOn(clock, 'now');
    end(start());
    return now.mock.calls.length;
  };

  it('is not read by a busy, healthy circuit with no timeout', () => {
    expect(readings(adaptiveCircuit({}))).toBe(0);
  });

  it('is read at each start and end under a timeout, or once errors rise', () => {
    expect(readings(adaptiveCircuit())).toBe(2);
    const troubled = adaptiveCircuit({});
    troubled.call(0, boom);
    expect(readings(troubled)).toBe(2);
  });

  it('is not watched once no call runs', () => {
    const { call, clock } = adaptiveCircuit();
    call(20);
    clock.advance(100);
    expect(clock.timers).toBe(0);
  });

  it('lets the demand fade over a second, and not grow when it goes back', () => {
    const { policy, call, clock } = adaptiveCircuit();
    times(100, () => call(0));
    clock.advance(1000);
    policy.checkForHang();
    expect(policy.traffic.demand).toBeCloseTo(100 / Math.E);
    clock.skip(-500);
    policy.checkForHang();
    expect(policy.traffic.demand).toBeCloseTo(100 / Math.E);
  });
});
