import { describe, expect, it, vi } from 'vitest';
import { CircuitHandle } from '../../../lib/calls/circuit-handle.js';
import { boom } from '../../support/circuit.js';
import { adaptiveCircuit, times } from './parts.js';

/** Five calls have waited 300 ms for a dependency that takes 20, and fill the cap. */
function capped(options?) {
  const story = adaptiveCircuit(options);
  story.call(20);
  const queued = times(5, story.start);
  story.clock.advance(300);
  story.policy.review();
  story.policy.limits.concurrency.limit = 4;
  expect(story.start() === 'limited').toBe(true);
  return { ...story, queued, cap: story.policy.limits.concurrency };
}

/** Every other call of a hundred a second fails, until their rate is limited. */
function rateLimited() {
  const story = adaptiveCircuit();
  times(300, () => story.call(10));
  for (let call = 0; call < 100 && !story.policy.limits; call++) {
    story.call(10, call % 2 ? boom : undefined);
  }
  story.call(10);
  return { ...story, limiter: story.policy.limits.rate };
}

function recovered() {
  const story = adaptiveCircuit();
  times(300, () => story.call(10));
  const recover = () => {
    story.machine.recover('');
    return Math.round((100 * story.policy.limits.rate.limit) / story.policy.demand);
  };
  const relapse = () => {
    story.call(0, boom);
    story.machine.open(1000, '');
  };
  story.machine.open(1000, '');
  return { ...story, recover, relapse, percent: recover() };
}

describe('a cap', () => {
  it('is set once, and reported', () => {
    const { policy, start, cap, circuit } = capped();
    start();
    expect(policy.limits.concurrency).toBe(cap);
    expect(circuit.snapshot().limit).toEqual({ cause: 'latency', concurrency: 4 });
  });

  it('lets one canary a lease past the hung calls', () => {
    const { policy, start, clock } = capped({ timeout: 60_000, slowCallDuration: 1000 });
    vi.spyOn(policy, 'probeLease').mockReturnValue(400);
    clock.advance(100);
    expect(start()).toBe('limited');
    clock.advance(1);
    expect(start()).toMatchObject({ cap: 4, permit: { role: 'rationed' } });
    expect(start()).toBe('limited');
  });

  it('sends no canary while calls are answered', () => {
    const { policy, start, end, queued, clock } = capped();
    end(queued[4]);
    end(queued[3]);
    start();
    vi.spyOn(policy, 'probeLease').mockReturnValue(10);
    clock.advance(20);
    expect(start()).toBe('limited');
  });

  it('gives way to opening after a whole timeout with no answer', () => {
    const { circuit, start, clock, lines } = capped();
    clock.advance(699);
    start();
    expect(circuit.state).toBe('closed');
    clock.advance(1);
    expect(start()).toBe('open');
    expect(lines.join()).toContain('no answer in 1s');
    expect(lines.at(-1)).toContain('stopped limiting calls: the circuit is open');
  });

  it('keeps the usual latency from following the queue', () => {
    const { policy, end, queued } = capped();
    end(queued[0]);
    expect(policy.latency).toMatchObject({ usual: 20, last: 300 });
  });

  it('is the answer to the timeouts of the calls before it, and is moved by those under it', () => {
    const { policy, start, end, queued, cap, clock } = capped();
    for (const sample of queued) end(sample, boom);
    expect([policy.tally().failures, cap.limit]).toEqual([0, 4]);
    const under = start();
    clock.advance(250);
    end(under, boom);
    expect(policy.tally().failures).toBe(1);
    expect(cap.limit).toBeLessThan(4);
    expect(policy.errors).toMatchObject({ wasLate: true, calls: 0 });
  });

  it('is lifted when calls are slow whatever the load', () => {
    const { policy, end, queued, cap, lines, start } = capped();
    vi.spyOn(cap, 'recordSuccess').mockReturnValue(700);
    end(queued[0]);
    expect(lines.at(-1)).toContain('the calls are slow whatever the load');
    expect(policy.latency.usual).toBe(700);
    expect(start().permit.role).toBe('free');
  });

  it.each([
    [1000, 5000],
    [3000, 6001],
  ])('under a timeout of %d ms ends after a calm of %d ms', (timeout, calm) => {
    const { policy, start, end, call, clock } = adaptiveCircuit({ timeout });
    call(20);
    const queued = times(5, start);
    clock.advance(timeout * 0.3);
    start();
    for (const sample of queued) end(sample);
    times(4, () => call(0));
    clock.advance(calm - 1);
    policy.review();
    expect(policy.isActive).toBe(true);
    clock.advance(1);
    policy.review();
    expect(policy.isActive).toBe(false);
  });

  it('stays through a calm while the calls are late', () => {
    const { partition, policy, start, end, queued, cap, clock } = capped();
    for (const sample of queued) end(sample);
    for (let second = 0; second < 20; second++) {
      const sample = start();
      clock.advance(300);
      end(sample);
    }
    expect(partition.limit).toBeUndefined();
    expect(policy.limits.concurrency).toBe(cap);
    expect(policy.latency.usual).toBeGreaterThan(20);
  });

  it('leaves no timer when the circuit changes its policy or is shut down', () => {
    const changed = capped();
    changed.circuit.configure({ policy: 'max-fails' });
    expect(changed.lines.at(-1)).toContain('the policy was changed');
    expect(changed.circuit.snapshot().limit).toBeUndefined();
    changed.clock.advance(1000);
    expect(changed.clock.timers).toBe(0);
    const { circuit, clock } = capped();
    CircuitHandle.insideOf(circuit, 'a test').breaker.environment.close();
    expect(clock.timers).toBe(0);
  });
});

describe('failures', () => {
  it('open the circuit when six in a row span 150 ms', () => {
    const { circuit, call } = adaptiveCircuit();
    call(20);
    times(5, () => call(30, boom));
    expect(circuit.state).toBe('closed');
    call(30, boom);
    expect(circuit.state).toBe('open');
  });

  it('are no streak when a later call has been answered, and are forgotten on a reset', () => {
    const { circuit, policy, start, end, call, clock } = adaptiveCircuit();
    const old = start();
    clock.advance(10);
    call(10);
    end(old, boom);
    expect(policy.tally().failures).toBe(0);
    call(10, boom);
    circuit.reset();
    expect(policy.errors).toBeUndefined();
  });

  it('are still a streak after the success of an older call, or the value of a stream', () => {
    const { policy, start, end, call, clock } = adaptiveCircuit();
    const old = start();
    clock.advance(10);
    call(10, boom);
    end(old);
    expect(policy.errors.streak).toMatchObject({ length: 1, isInterrupted: false });
    start().stop('flowed');
    expect(policy.errors.streak).toMatchObject({ length: 1, isInterrupted: true });
  });

  it('tell how soon they come, unless they are late or follow a value', () => {
    const { policy, start, end, call, clock } = adaptiveCircuit();
    call(20);
    call(80, boom);
    call(100, boom);
    expect(policy.errors).toMatchObject({ delay: 40, wasLate: false });
    call(250, boom);
    expect(policy.errors).toMatchObject({ delay: 40, wasLate: true });
    const stream = start();
    clock.advance(900);
    stream.stop('flowed');
    end(stream, boom);
    expect(policy.errors).toMatchObject({ delay: 30, wasLate: false });
  });
});

describe('a rate limit', () => {
  it('starts at the demand, and marks each call with the rate at which it went', () => {
    const { policy, limiter, start, clock } = rateLimited();
    expect(limiter.limit).toBeGreaterThan(80);
    limiter.limit = 50;
    clock.advance(30);
    expect(start().rate).toBeCloseTo(50);
    clock.advance(1000);
    expect(start().rate).toBeCloseTo(policy.demand);
  });

  it('falls with a failure, rises with a success, and ignores calls from before it', () => {
    const { limiter, call, start, end, clock } = rateLimited();
    clock.advance(100);
    const rate = limiter.limit;
    call(10, boom);
    expect(limiter.limit).toBeLessThan(rate);
    clock.advance(100);
    const [sample, earlier] = [start(), Object.assign(start(), { rate: undefined })];
    const before = limiter.limit;
    end(earlier, boom);
    expect(limiter.limit).toBe(before);
    end(sample);
    expect(limiter.limit).toBeGreaterThan(before);
  });

  it('is lifted when errors come whatever the load, and their share is tested again later', () => {
    const { policy, limiter, call, start, lines, clock } = rateLimited();
    const running = times(100, start).filter((sample) => sample !== 'limited');
    for (const sample of running) sample.stop('suspended');
    vi.spyOn(limiter, 'record').mockReturnValue(0.4);
    clock.advance(100);
    call(10, boom);
    expect(lines.at(-1)).toContain('the errors come whatever the load');
    expect([policy.isActive, policy.errors.background]).toEqual([false, 0.4]);
    clock.advance(60_000);
    call(10);
    expect(policy.errors.background).toBe(0);
  });

  it('goes on after an outage even so', () => {
    const { policy, call } = recovered();
    const limiter = policy.limits.rate;
    vi.spyOn(limiter, 'record').mockReturnValue(0.4);
    call(0, boom);
    expect([policy.limits.rate, policy.errors.background]).toEqual([limiter, 0.4]);
  });

  it.each([
    [140, true],
    [160, false],
  ])('at %d for a demand of 100 outlasts a calm: %s', (rate, stays) => {
    const { policy, limiter, call } = rateLimited();
    vi.spyOn(limiter, 'advance').mockImplementation(() =>
      Object.assign(limiter, { limit: rate, tokens: 2 }),
    );
    times(480, () => call(10));
    expect(policy.isActive).toBe(true);
    times(30, () => call(10));
    expect(policy.isActive).toBe(stays);
    expect(policy.errors.calls > 0).toBe(stays);
  });
});

describe('a recovery', () => {
  it('starts lower after each relapse, until an operator steps in', () => {
    const { percent, recover, relapse, circuit } = recovered();
    expect([percent, (relapse(), recover()), (relapse(), recover())]).toEqual([30, 10, 4]);
    circuit.forceOpen();
    expect(recover()).toBe(30);
  });

  it("takes no opening for a relapse that was another instance's trouble", () => {
    const { machine, recover } = recovered();
    machine.open(1000, '');
    expect(recover()).toBe(30);
  });

  it('takes a hang for a relapse', () => {
    const { machine, policy, recover } = recovered();
    vi.spyOn(policy.inFlight, 'areUnanswered', 'get').mockReturnValue(true);
    machine.open(1000, '');
    expect(recover()).toBe(10);
  });

  it.each([
    [9999, false, 2],
    [10_000, false, 0],
    [10_000, true, 2],
  ])('idle for %d ms, unproven: %s, has had %d relapses', (idle, isUnproven, relapses) => {
    const { machine, policy, recover, relapse, call, clock } = recovered();
    relapse();
    recover();
    call(0, boom);
    vi.spyOn(policy.limits.rate, 'isOnProbation').mockReturnValue(isUnproven);
    clock.advance(idle);
    machine.open(1000, '');
    expect(policy.relapses).toBe(relapses);
  });

  it('holds once fifteen calls have succeeded, which forgets the relapses', () => {
    const { policy, recover, relapse, call, clock } = recovered();
    relapse();
    recover();
    expect(policy.errors).toMatchObject({ calls: 0, streak: { length: 0 } });
    times(15, () => (clock.advance(500), call(10)));
    expect(policy.isActive).toBe(true);
    call(10);
    expect([policy.isActive, policy.relapses]).toEqual([false, 0]);
  });

  it('is not what an opening under a rate limit for errors interrupts', () => {
    const { machine, policy, call } = rateLimited();
    call(10, boom);
    machine.open(1000, '');
    expect(policy.relapses).toBe(0);
  });
});
