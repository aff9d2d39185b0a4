import fc from 'fast-check';
import { Policy } from 'nestjs-circuit-breaker';
import { describe, expect, it, vi } from 'vitest';
import { boom, circuitWith } from '../support/circuit.js';

describe('FailureRate', () => {
  const policy = Policy.FailureRate;

  it('waits for minimumCalls, and judges after a success too', async () => {
    const { circuit, fail, succeed, lines } = circuitWith({ policy });
    await fail(9);
    expect(circuit.state).toBe('closed');
    expect(await succeed()).toBe('ok');
    expect(lines).toEqual(['warn: Circuit "pay" opened: 9 of 10 calls failed; next probe in 5s']);
  });

  it('opens at exactly the threshold', async () => {
    const { circuit, fail, succeed } = circuitWith({ policy, failureRateThreshold: '29%' });
    await succeed(71);
    await fail(28);
    expect(circuit.state).toBe('closed');
    await fail();
    expect(circuit.state).toBe('open');
  });

  it('looks at the last hundred calls by default', async () => {
    const { circuit, fail, succeed } = circuitWith({ policy });
    await succeed(500);
    await fail(49);
    expect(circuit.state).toBe('closed');
    await fail();
    expect(circuit.state).toBe('open');
  });

  it('needs no more than a small window holds, unless told to', async () => {
    const { circuit, fail } = circuitWith({ policy, window: { calls: 4 } });
    await fail(4);
    expect(circuit.state).toBe('open');
  });

  it('forgets successes and failures that leave a time window', async () => {
    const { circuit, fail, succeed, clock, lines } = circuitWith({
      policy,
      window: { duration: '10s' },
      minimumCalls: 4,
    });
    await succeed(20);
    await fail(3);
    clock.advance(10_000);
    await succeed(2);
    await fail();
    expect(circuit.snapshot()).toMatchObject({ state: 'closed', fails: 1 });
    await fail();
    expect(lines[0]).toContain('2 of 4 calls failed, last: boom');
  });

  it.each([{ calls: 10 }, { duration: '1h' }])(
    'starts over with an empty window of %o on closing',
    async (window) => {
      const { circuit, fail, succeed, clock } = circuitWith({ policy, window });
      await fail(10);
      clock.advance(5000);
      await succeed();
      await fail(9);
      expect(circuit.snapshot()).toMatchObject({ state: 'closed', fails: 9 });
      await fail();
      expect(circuit.state).toBe('open');
    },
  );
});

describe('MaxFails with a window', () => {
  it('forgets a failure exactly one duration later, with no call or timer', async () => {
    const { circuit, fail, clock, lines } = circuitWith({
      maxFails: 3,
      window: { duration: '10s' },
    });
    await fail();
    clock.advance(100);
    await fail();
    clock.advance(9899);
    expect(circuit.snapshot().fails).toBe(2);
    clock.advance(1);
    expect(circuit.snapshot().fails).toBe(1);
    expect(clock.timers).toBe(0);
    await fail(2);
    expect(lines[0]).toContain('3 failures in 10s, last');
  });

  it('forgets failures within a hundredth of the duration together', async () => {
    const { circuit, fail, clock } = circuitWith({ window: { duration: '10s' } });
    clock.advance(60_000);
    await fail();
    clock.advance(99);
    await fail();
    clock.advance(9901);
    expect(circuit.snapshot().fails).toBe(0);
  });

  it('reads no clock for a success', async () => {
    const { succeed, clock } = circuitWith({ window: { duration: '10s' } });
    const now = vi.spyOn(clock, 'now');
    await succeed(3);
    expect(now).not.toHaveBeenCalled();
  });

  it('counts the failures among the last calls, for any size and order', async () => {
    await fc.assert(
      fc.asyncProperty(
        fc.integer({ min: 1, max: 20 }),
        fc.array(fc.boolean(), { maxLength: 80, size: 'max' }),
        async (calls, outcomes) => {
          const { circuit, fail, succeed } = circuitWith({ maxFails: calls, window: { calls } });
          for (const [index, failed] of outcomes.entries()) {
            await (failed ? fail() : succeed());
            const expected = outcomes
              .slice(0, index + 1)
              .slice(-calls)
              .filter(Boolean).length;
            expect(circuit.snapshot()).toMatchObject({
              fails: expected,
              state: expected === calls ? 'open' : 'closed',
            });
            if (expected === calls) return;
          }
        },
      ),
      { seed: 7 },
    );
  });

  it('names the window in the reason', async () => {
    const { fail, succeed, lines } = circuitWith({ maxFails: 2, window: { calls: 5 } });
    await succeed(9);
    await fail(2);
    expect(lines[0]).toContain('2 failures in 5 calls, last');
  });

  it('means nothing to MaxConsecutiveFails', async () => {
    const { circuit, fail, succeed } = circuitWith({
      policy: Policy.MaxConsecutiveFails,
      window: { calls: 2 },
    });
    await fail(4);
    expect(circuit.snapshot().fails).toBe(4);
    await succeed();
    expect(circuit.snapshot().fails).toBe(0);
  });
});

describe('a custom policy', () => {
  it('gets each outcome with the time, opens on true, and is reset on closing', async () => {
    const policy = { record: vi.fn((failed, now) => failed && now >= 50), reset: vi.fn() };
    const factory = vi.fn(() => policy);
    const { circuit, fail, succeed, clock, lines } = circuitWith({ policy: factory });
    await fail();
    await succeed();
    clock.advance(50);
    await fail();
    expect(policy.record.mock.calls).toEqual([
      [true, 0],
      [false, 0],
      [true, 50],
    ]);
    expect(circuit.snapshot()).toMatchObject({ state: 'open', fails: 2 });
    expect(lines[0]).toContain('the custom policy was met');
    clock.advance(5000);
    await succeed();
    expect(policy.reset).toHaveBeenCalledOnce();
    expect(circuit.snapshot().fails).toBe(0);
    expect(factory).toHaveBeenCalledOnce();
  });

  it('is made anew for each key', async () => {
    const policy = () => {
      let seen = 0;
      return { record: () => ++seen === 2, reset: vi.fn() };
    };
    const { circuit } = circuitWith({ policy });
    for (const key of ['a', 'b', 'c', 'c']) await circuit.for(key).execute(() => 1);
    expect(['a', 'b', 'c'].map((key) => circuit.for(key).state)).toEqual([
      'closed',
      'closed',
      'open',
    ]);
  });

  it('that throws is logged, and opens nothing', async () => {
    const explode = () => {
      throw new Error('bug');
    };
    const { circuit, fail, lines } = circuitWith({
      policy: () => ({ record: explode, reset: explode }),
    });
    circuit.reset();
    expect(lines).toEqual([]);
    expect(await fail()).toBe(boom);
    expect(circuit.state).toBe('closed');
    circuit.reset();
    expect(lines).toEqual(Array(2).fill('error: Circuit "pay": policy threw: bug'));
  });
});

describe('results that count as failures', () => {
  it('isFailureResult: the caller still gets the value', async () => {
    const { circuit, lines } = circuitWith({
      maxFails: 1,
      isFailureResult: (response) => response.status >= 500,
    });
    await circuit.execute(() => new Response());
    const response = new Response(null, { status: 503 });
    expect(await circuit.execute(async () => response)).toBe(response);
    expect(circuit.snapshot()).toMatchObject({ state: 'open', calls: { succeeded: 1, failed: 1 } });
    expect(lines[0]).toContain('last: HTTP 503');
  });

  it('slowCallDuration: slower than, not as slow as', async () => {
    const { circuit, start, clock, lines } = circuitWith({ maxFails: 1, slowCallDuration: 100 });
    clock.advance(500);
    const [inTime, slow] = [start(), start()];
    clock.advance(100);
    await inTime.succeed();
    expect(circuit.state).toBe('closed');
    clock.advance(1);
    expect(await slow.succeed('late')).toBe('late');
    expect(circuit.snapshot().calls).toMatchObject({ succeeded: 1, failed: 1 });
    expect(lines[0]).toContain('last: a slow call');
  });
});
