import { Policy, retryAfterHeader } from 'nestjs-circuit-breaker';
import { describe, expect, it, vi } from 'vitest';
import { circuitWith } from '../support/circuit.js';
import { quota, rateLimit, retryAfter, simulate } from './background/jobs.js';

const answer = (status, headers) =>
  Object.assign(new Error('No'), { response: { status, headers } });
const seconds = (left) => String(Math.ceil(left / 1000));

describe("a spent quota's reset", () => {
  const NOW = 1_800_000_000_000;

  it.each([
    [429, { ratelimit: '"minute";r=0;t=30' }, 30_000],
    [429, { ratelimit: '"minute";r=0;t=30, "day";r=0;t=900' }, 900_000],
    [429, { ratelimit: '"a;r=0;t=99";r=5;t=1, "b";r=0;t=2' }, 2000],
    [429, { ratelimit: 'limit=100, remaining=0, reset=7' }, 7000],
    [429, { 'ratelimit-reset': '12' }, 12_000],
    [403, { 'x-ratelimit-remaining': '0', 'x-ratelimit-reset': String(NOW / 1000 + 40) }, 40_000],
    [429, { 'x-rate-limit-reset': String(NOW + 500) }, 500],
    [429, { 'x-ratelimit-reset': String(NOW / 1000 - 5) }, 0],
    [429, { 'retry-after': '3', 'ratelimit-reset': '12' }, 3000],
    [429, { 'x-ratelimit-reset': '1800003610', date: new Date(NOW + 3.6e6).toUTCString() }, 10_000],
    [500, { ratelimit: '"minute";r=50;t=30' }, undefined],
    [500, { 'ratelimit-reset': '12' }, undefined],
    [429, { 'x-ratelimit-remaining': '9', 'x-ratelimit-reset': '12' }, undefined],
    [429, { 'ratelimit-reset': 'soon', ratelimit: 'r=0;t=-1' }, undefined],
  ])('is read from a %s with %j', (status, headers, expected) => {
    const now = vi.spyOn(Date, 'now').mockReturnValue(NOW);
    const read = [answer(status, headers), new Response(null, { status, headers })].map(
      retryAfterHeader,
    );
    now.mockRestore();
    expect(read).toEqual([expected, expected]);
  });

  it('sets the open interval when it is sooner, and a later one once a probe has failed too', async () => {
    const { circuit, clock, fail } = circuitWith({ maxFails: 1 });
    const waits: number[] = [];
    for (const asked of ['2', '45', '7200']) {
      await fail(1, answer(429, { 'retry-after': asked }));
      waits.push(circuit.snapshot().retryAfterMs);
      clock.advance(waits.at(-1));
    }
    circuit.reset();
    await fail(1, answer(429, { 'retry-after': '45' }));
    expect([...waits, circuit.snapshot().retryAfterMs]).toEqual([2000, 45_000, 60_000, 5000]);
  });

  it.each([{ openInterval: 7000 }, { openIntervalFor: () => 7000 }])(
    'gives way to %o',
    async (options) => {
      const { circuit, fail } = circuitWith({ maxFails: 1, ...options });
      await fail(1, answer(429, { 'retry-after': '2' }));
      expect(circuit.snapshot().retryAfterMs).toBe(7000);
    },
  );

  it("is not a 503's Retry-After", async () => {
    const { circuit, fail } = circuitWith({ maxFails: 1 });
    await fail(1, answer(503, { 'retry-after': '2' }));
    expect(circuit.snapshot().retryAfterMs).toBe(5000);
  });
});

describe('200 calls a second', () => {
  const offer = async (dependency, options = {}) =>
    (
      await simulate({
        dependency,
        options,
        calls: 0,
        seconds: 30,
        users: () => 200,
        latency: () => 20,
      })
    ).users;

  it.each([
    [Policy.Adaptive, retryAfter],
    [Policy.Adaptive, (left) => ({ ratelimit: `"default";r=0;t=${seconds(left)}` })],
    [Policy.Adaptive, (left) => ({ 'ratelimit-reset': seconds(left) })],
    [Policy.MaxFails, retryAfter],
  ])(
    'get a quota of 200 in 3 s with a handful of rejections a window (%s, %#)',
    async (policy, headers) => {
      const { served, rejected } = await offer(quota(200, 3000, headers), { policy });
      expect(served).toBeGreaterThan(0.9 * 2000);
      expect(rejected / 11).toBeLessThan(8);
    },
  );

  it('are not stopped for a second by a token bucket whose Retry-After is rounded up', async () => {
    const headers = { 'retry-after': '1' };
    const { served } = await offer(rateLimit(100, { status: 429, headers }));
    expect(served).toBeGreaterThan(0.95 * 3000);
  });
});
