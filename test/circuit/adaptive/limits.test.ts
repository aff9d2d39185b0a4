import { describe, expect, it, vi } from 'vitest';
import { describeLimit } from '../../../lib/circuit/adaptive/describe-limit.js';
import { Limits } from '../../../lib/circuit/adaptive/limits.js';
import { Clock } from '../../support/time.js';

const cap = (limit: number): any => ({ limit, admits: (running) => running < limit });
const pace = (fields = {}): any => ({ rate: 7, hasToken: true, spend: vi.fn(), ...fields });

function limitsOf(parts: Partial<Limits>, closed = false) {
  const clock = new Clock();
  const told: unknown[] = [];
  const breaker = {
    environment: { scheduler: clock, closed },
    limitChanged: (_, limit, reason) => told.push(limit ?? reason),
  };
  const limits = Object.assign(new Limits({ breaker } as any, 0), parts);
  const admits = (running = 100, isScout = false) => limits.admits(running, clock.now(), isScout);
  return { limits, clock, told, admits };
}

describe('limits', () => {
  it.each([
    [{ cap: cap(0.2468) }, { cause: 'latency', concurrency: 0.25 }],
    [
      { cap: cap(9.44), pace: pace() },
      { cause: 'latency', concurrency: 9.4, rate: 7 },
    ],
    [{ pace: pace({ hasToken: false, rate: 1234.5 }) }, { cause: 'errors', rate: 1235 }],
    [{ pace: pace({ hasToken: false, isRushing: true }) }, { cause: 'recovery', rate: 7 }],
  ])('are reported from their first refusal, once: %#', (parts, report) => {
    const { limits, told, admits } = limitsOf(parts);
    expect([limits.report, limits.isRefusing]).toEqual([undefined, false]);
    expect([admits(), admits(), limits.isRefusing]).toEqual([false, false, true]);
    expect(told).toStrictEqual([report]);
  });

  it('spend the pace only on a call that passes, a scout included', () => {
    const { limits, admits } = limitsOf({ cap: cap(5), pace: pace() });
    expect([admits(4), admits(5), admits(5, true)]).toEqual([true, false, true]);
    expect(limits.pace?.spend).toHaveBeenCalledTimes(2);
  });

  it('are reported over five seconds after the last refusal', () => {
    const { limits, clock, told, admits } = limitsOf({ cap: cap(5) });
    admits();
    clock.advance(3000);
    admits();
    clock.advance(4999);
    expect(told).toHaveLength(1);
    clock.advance(1);
    expect([told[1], limits.report, clock.timers]).toEqual(['every call passes', undefined, 0]);
  });

  it('end in silence if they refused nothing, and leave no timer', () => {
    const { limits, clock, told, admits } = limitsOf({ cap: cap(5) });
    limits.end('unheard');
    admits();
    limits.end('reset');
    expect([told.slice(1), clock.timers]).toEqual([['reset'], 0]);
  });

  it('set no timer after the application has closed', () => {
    const { clock, admits } = limitsOf({ cap: cap(5) }, true);
    expect([admits(), clock.timers]).toEqual([false, 0]);
  });

  it.each([
    [{ cause: 'latency', concurrency: 4 }, 'calls are queueing, so at most 4 at once may pass'],
    [{ cause: 'errors', rate: 9 }, 'calls are failing, so at most 9 a second may pass'],
    [
      { cause: 'recovery', concurrency: 4, rate: 9 },
      'returning after an outage, so at most 4 at once and 9 a second may pass',
    ],
  ] as const)('%j is put in words', (limit, words) => {
    expect(describeLimit(limit)).toBe(words);
  });
});
