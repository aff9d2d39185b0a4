import { describe, expect, it, vi } from 'vitest';
import { Limits } from '../../../lib/circuit/adaptive/limits.js';
import { Limiter } from '../../../lib/circuit/admission/limiter.js';
import { Environment } from '../../../lib/circuit/environment.js';
import { describeLimit } from '../../../lib/circuit/events/describe-limit.js';
import { Clock } from '../../support/time.js';

const atOnce = (limit: number): any => ({ limit, admits: (inFlight) => inFlight < limit });
const rate = (fields = {}): any => ({ limit: 7, hasToken: true, spend: vi.fn(), ...fields });

/** With a hundred calls in flight. */
function limiterOf(parts: Partial<Limits>) {
  const clock = new Clock();
  const environment = new Environment();
  environment.use({ scheduler: clock });
  const told: unknown[] = [];
  const limits = Object.assign(new Limits(0), parts);
  const limit = Object.create(limits, {
    admits: { value: () => limits.admits(100, clock.now(), false) },
  });
  const limiter = new Limiter(limit, environment, {
    limitChanged: (figures, reason) => told.push(figures ?? reason),
  });
  return { limiter, clock, environment, told };
}

describe('limits', () => {
  it.each([
    [{ concurrency: atOnce(0.2468) }, { cause: 'latency', concurrency: 0.25 }],
    [
      { concurrency: atOnce(9.44), rate: rate() },
      { cause: 'latency', concurrency: 9.4, rate: 7 },
    ],
    [{ rate: rate({ hasToken: false, limit: 1234.5 }) }, { cause: 'errors', rate: 1235 }],
    [{ rate: rate({ hasToken: false, isRecovering: true }) }, { cause: 'recovery', rate: 7 }],
  ])('are reported from their first refusal, once: %#', (parts, report) => {
    const { limiter, told } = limiterOf(parts);
    expect([limiter.report, new Limits(0).figures]).toEqual([undefined, undefined]);
    expect([limiter.admits(), limiter.admits(), limiter.report]).toEqual([false, false, report]);
    expect(told).toStrictEqual([report]);
  });

  it('spend the rate only on a call that passes, a canary included', () => {
    const limits = Object.assign(new Limits(0), { concurrency: atOnce(5), rate: rate() });
    const admits = (inFlight, isCanary = false) => limits.admits(inFlight, 0, isCanary);
    expect([admits(4), admits(5), admits(5, true)]).toEqual([true, false, true]);
    expect(limits.rate.spend).toHaveBeenCalledTimes(2);
  });

  it('are reported over five seconds after the last refusal', () => {
    const { limiter, clock, told } = limiterOf({ concurrency: atOnce(5) });
    limiter.admits();
    clock.advance(3000);
    limiter.admits();
    clock.advance(4999);
    expect(told).toHaveLength(1);
    clock.advance(1);
    expect([told[1], limiter.report, clock.timers]).toEqual(['every call passes', undefined, 0]);
  });

  it('end in silence if they refused nothing, and leave no timer', () => {
    const { limiter, clock, told } = limiterOf({ concurrency: atOnce(5) });
    limiter.end('unheard');
    limiter.admits();
    limiter.end('reset');
    expect([told.slice(1), clock.timers]).toEqual([['reset'], 0]);
  });

  it('set no timer after the application has closed', () => {
    const { limiter, clock, environment } = limiterOf({ concurrency: atOnce(5) });
    environment.close();
    expect([limiter.admits(), clock.timers]).toEqual([false, 0]);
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
