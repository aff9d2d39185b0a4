import { describe, expect, it, vi } from 'vitest';
import { boom } from '../../support/circuit.js';
import { adaptiveCircuit, times } from './parts.js';

describe('how long a call took', () => {
  it('is learnt from a success, and not from a failure', () => {
    const { policy, call } = adaptiveCircuit();
    call(20);
    call(40);
    call(90, boom);
    expect(policy.latency).toMatchObject({ usual: 30, last: 40 });
  });

  it("is a stream's time to its first value, learnt once", () => {
    const { policy, start, end, call, clock } = adaptiveCircuit();
    call(40);
    const stream = start();
    clock.advance(20);
    stream.stop('flowed');
    expect([policy.latency.usual, policy.inFlight.count]).toEqual([30, 0]);
    clock.advance(500);
    end(stream);
    expect([policy.latency.usual, policy.inFlight.silentFor(policy.awake)]).toEqual([30, 0]);
  });

  it('is not learnt from a call that asked nothing, which is no timely call either', () => {
    const { policy, start, call } = adaptiveCircuit();
    start().stop('suspended');
    expect([policy.latency.isKnown, start().timelyBefore]).toEqual([false, 0]);
    call(20);
    expect(start().timelyBefore).toBe(1);
  });

  it('is not learnt from a method that is allowed longer than the timeout', () => {
    const { partition, policy, start, end, clock } = adaptiveCircuit();
    const [usual, long] = [start(), start()];
    partition.exemptIfSlow(usual.permit, 1000);
    partition.exemptIfSlow(long.permit, 1001);
    expect(policy.inFlight.count).toBe(1);
    clock.advance(50);
    end(usual);
    end(long);
    expect(policy.latency.usual).toBe(50);
  });

  it('is not learnt from a call of an earlier state or policy, whose outcome still counts', () => {
    const { circuit, policy, start, clock } = adaptiveCircuit();
    const early = start();
    circuit.reset();
    clock.advance(20);
    early.stop('flowed');
    expect(policy.latency).toMatchObject({ isKnown: false, last: 0 });

    const foreign = adaptiveCircuit().start();
    foreign.stop('ended');
    for (const sample of [foreign, undefined]) {
      policy.record(true, sample);
      expect(policy.tally()).toEqual({ calls: 0, failures: 1 });
      clock.advance(5);
      policy.record(false, sample);
      expect([policy.tally().failures, policy.latency.isKnown]).toEqual([0, false]);
    }
    expect(policy.excuses({}, boom)).toBe(false);
  });

  it("is a probe's latest word, unless the probe asked nothing", () => {
    const { machine, policy, start, call, clock } = adaptiveCircuit();
    call(20);
    machine.halfOpen();
    const idle = start();
    expect(policy.inFlight.count).toBe(0);
    clock.advance(70);
    idle.stop('suspended');
    machine.release(idle.permit);
    expect(policy.latency.last).toBe(20);
    const probe = start();
    clock.advance(300);
    probe.stop('flowed');
    expect(policy.latency).toMatchObject({ usual: 20, last: 300 });
  });

  it('makes a call late when it ends, though no other call came meanwhile', () => {
    const { policy, start, end, call, clock } = adaptiveCircuit();
    call(20);
    const slow = times(4, start);
    clock.advance(300);
    for (const sample of slow) end(sample);
    expect(policy.inFlight.areQueueing).toBe(true);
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
    expect(policy.excuses(sample, error)).toBe(isExcused);
    expect(sample.took).toBe(waited);
  });

  it('is noticed with no timeout too', () => {
    const { policy, start, clock } = adaptiveCircuit({});
    const sample = start();
    clock.skip(2000);
    sample.stop('ended');
    expect(policy.excuses(sample, timedOut)).toBe(true);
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
    policy.review();
    expect(policy.demand).toBeCloseTo(100 / Math.E);
    clock.skip(-500);
    policy.review();
    expect(policy.demand).toBeCloseTo(100 / Math.E);
  });
});
