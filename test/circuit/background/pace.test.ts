import { describe, expect, it } from 'vitest';
import { pool, quota, rateLimit, retryAfter, simulate, unlimited } from './jobs.js';

const about = (milliseconds) => (draw) => milliseconds + 3 * draw.next();
const longTail = (median) => (draw) => median * (0.5 + 0.7 * draw.exponential());
/** For 80 ms in each second, the dependency stands still. */
const pausing = (draw, now) => about(50)(draw) + Math.max(0, 80 - ((now + 5500) % 1000));

/** The middle run of three, figure by figure. */
async function typical(story) {
  const runs: any[] = [];
  for (const seed of [101, 102, 103]) {
    runs.push(await simulate({ latency: about(50), ...story }, seed));
  }
  const middle = (read) => runs.map(read).sort((a: any, b: any) => a - b)[1];
  return {
    seconds: middle((run) => run.seconds),
    failed: Math.max(...runs.map((run) => run.failed)),
    rejected: middle((run) => run.rejected),
    served: middle((run) => run.users.share),
    p90: middle((run) => run.users.p90),
  } as Record<string, number>;
}

const NGINX = rateLimit(100, { burst: 20, status: 429 });
const OUTAGE = [4000, 9000];

describe('2,000 background calls beside 20 users a second', () => {
  it.each([
    ['a rate limit', 25, 1.15, { dependency: NGINX }],
    ['a rate limit that answers 503', 25, 1.15, { dependency: rateLimit(100) }],
    ['a rate limit that delays', 25, 1.15, { dependency: rateLimit(100, { nodelay: false }) }],
    ['a rate limit, with pauses', 25, 1.25, { dependency: NGINX, latency: pausing }],
    ['a rate limit, through an outage', 30, 1.2, { dependency: NGINX, outage: OUTAGE }],
    ['a rate limit, from four instances', 25, 1.25, { dependency: NGINX, instances: 4 }],
    ['a pool', 11.5, 1.15, { dependency: pool(10) }],
    ['a pool with a long tail', 13.7, 1.15, { dependency: pool(10), latency: longTail(50) }],
    ['a pool, with 30 % of bad records', 18.4, 1.3, { dependency: pool(10), bad: 0.3 }],
    ['a pool, through an outage', 16.5, 1.2, { dependency: pool(10), outage: OUTAGE }],
    ['a pool, from four instances', 11.5, 1.2, { dependency: pool(10), instances: 4 }],
  ])('on %s: near the least time of %s s, and users are served', async (_, least, most, story) => {
    const seen = await typical({ ...story, usersRetry: 3 });
    expect(seen.failed).toBe(0);
    expect(seen.seconds / least).toBeLessThan(most);
    expect(seen.rejected).toBeLessThan(0.05);
    expect(seen.served).toBeGreaterThan(0.99);
    expect(seen.p90).toBeLessThan(150);
  });

  it('leave users who do not retry nearly all their calls', async () => {
    expect((await typical({ dependency: NGINX })).served).toBeGreaterThan(0.985);
  });

  it('take under three seconds where nothing limits them', async () => {
    const seen = await typical({ dependency: unlimited(), latency: longTail(50) });
    expect(seen.seconds).toBeLessThan(3);
  });

  it('are not slowed by a mix of quick and slow calls', async () => {
    const latency = (draw) => (draw.next() < 0.8 ? 5 : 500);
    expect((await typical({ dependency: pool(20), latency })).seconds / 11.9).toBeLessThan(1.5);
  });

  it('are spread over the windows of a quota', async () => {
    const seen = await typical({ dependency: quota(200, 3000, retryAfter) });
    expect(seen.failed).toBe(0);
    expect(seen.seconds / 43).toBeLessThan(1.2);
    expect(seen.served).toBeGreaterThan(0.8);
  });

  it('are not slowed for good by 503s that come anyway', async () => {
    const seen = await typical({ dependency: pool(10), flaky: 0.02, calls: 12_000 });
    expect(seen.seconds / 70).toBeLessThan(1.4);
  });

  it('are not slowed for good by a dependency that has become slower', async () => {
    const latency = (draw, now) => about(now < 1000 ? 20 : 200)(draw);
    const seen = await typical({ dependency: unlimited(), latency, calls: 4000 });
    expect(seen.seconds).toBeLessThan(20);
  });
});

it('a job gives its room back when users come, and takes it again when they leave', async () => {
  const done: number[] = [];
  const { users, failed } = await simulate({
    dependency: pool(10),
    latency: about(50),
    calls: 3000,
    users: (now) => (now >= 5000 && now < 10_000 ? 160 : 10),
    watch: (now, _, job) => now % 1000 === 0 && done.push(job.done),
  });
  const inSecond = (second) => done[second - 1] - done[second - 2];
  expect(inSecond(5)).toBeGreaterThan(160);
  expect(inSecond(8)).toBeLessThan(50);
  expect(inSecond(13)).toBeGreaterThan(160);
  expect([failed, users.share]).toEqual([0, 1]);
  expect(users.p90).toBeLessThan(150);
});
