import { spawnSync } from 'node:child_process';
import { describe, expect, it } from 'vitest';
import { hasRedis, redisServer } from '../support/fleet.js';
import { PATIENCE_MS } from '../support/patience.js';
import { during, eventually } from '../support/waiting.js';
import { MAIN, post, startInVirtualTime, startSample, VIRTUAL_TIME, warmUp } from './shop.js';

const run = (args, env = {}) =>
  spawnSync(process.execPath, args, {
    encoding: 'utf8',
    timeout: PATIENCE_MS,
    env: { ...process.env, ...env },
  });
const demo = (...flags) => run([...VIRTUAL_TIME, 'sample-app/dist/demo/main.js', ...flags]);

describe('the sample application', () => {
  it('does what its printed lines promise', async () => {
    const { shop, dependency } = await startInVirtualTime();
    expect(shop).toMatch(/^http:\/\/127\.0\.0\.1:/);
    expect([
      (await post(`${shop}/checkout`)).status,
      (await fetch(`${shop}/health`)).status,
    ]).toEqual([201, 200]);
    expect(await (await during(fetch(`${shop}/rates`))).json()).toMatchObject({ stale: false });
    await post(`${dependency}/mode/hanging`);
    expect((await during(post(`${shop}/checkout`))).status).toBe(504);
    await post(`${dependency}/mode/failing`);
    const statuses: number[] = [];
    for (let call = 0; call < 3; call++) statuses.push((await post(`${shop}/checkout`)).status);
    expect(statuses).toEqual([502, 502, 503]);
    expect(await (await during(fetch(`${shop}/rates`))).json()).toEqual({
      rates: { EUR: 0.92, GBP: 0.79 },
      stale: true,
    });
    expect([
      (await fetch(`${shop}/health`)).status,
      (await fetch(`${shop}/circuits`)).status,
    ]).toEqual([503, 200]);
    expect(await (await fetch(`${shop}/metrics`)).text()).toContain(
      'circuit_breaker_state{name="payments",state="open"} 1',
    );
    await post(`${dependency}/mode/healthy`);
    await eventually(async () => (await post(`${shop}/checkout`)).status, 15_000, 500).toBe(201);
    expect(await (await fetch(`${shop}/metrics`)).text()).toContain(
      'circuit_breaker_state{name="payments",state="closed"} 1',
    );
  });

  it('hides a stray failure of rates behind a retry, and queues a rush of checkouts', async () => {
    const { shop, dependency } = await startInVirtualTime();
    const metrics = async () => (await fetch(`${shop}/metrics`)).text();
    await post(`${dependency}/mode/flaky`);
    for (let call = 0; call < 20; call++) {
      expect(await (await during(fetch(`${shop}/rates`))).json()).toMatchObject({ stale: false });
    }
    expect(await metrics()).toContain('retries_total{name="RatesService.latest",outcome="made"} 1');
    await post(`${dependency}/mode/hanging`);
    const rush = Promise.all(Array.from({ length: 8 }, () => post(`${shop}/checkout`)));
    await expect.poll(metrics).toContain('queued_calls{name="payments"} 3');
    await during(rush);
  });

  it('limits rates while the dependency is overloaded, and stays healthy', async () => {
    const { shop, dependency, circuit } = await startInVirtualTime();
    const rates = () => circuit('RatesService.latest');
    await warmUp(shop);
    await post(`${shop}/traffic/on`);
    // The policy has to see the dependency healthy first.
    await eventually(async () => (await rates()).calls.succeeded, 10_000, 100).toBeGreaterThan(300);
    await post(`${dependency}/mode/overloaded`);
    await eventually(rates, 15_000, 100).toMatchObject({
      state: 'closed',
      limit: { cause: 'latency' },
    });
    expect([
      (await fetch(`${shop}/health`)).status,
      (await post(`${shop}/checkout`)).status,
    ]).toEqual([200, 201]);
    await post(`${dependency}/mode/healthy`);
    await eventually(
      async () => {
        const { state, limit } = await rates();
        return [state, limit];
      },
      30_000,
      100,
    ).toEqual(['closed', undefined]);
  });

  it.runIf(hasRedis)('joins a fleet with REDIS_URL, which its own traffic then opens', async () => {
    const env = { REDIS_URL: `redis://127.0.0.1:${(await redisServer()).port}` };
    const [one, other] = await Promise.all([startSample(env), startSample(env)]);
    await post(`${one.dependency}/mode/failing`);
    await post(`${one.shop}/traffic/on`);
    await eventually(async () => (await fetch(`${other.shop}/health`)).status).toBe(503);
  });

  it('names a bad PORT', () => {
    expect(run([MAIN], { PORT: 'eighty' })).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('PORT cannot be "eighty"'),
    });
  });
});

describe('the demo', () => {
  it('ends by itself, and the dependency is spared what was refused', () => {
    const { status, stdout } = demo();
    const [, refused, received] = /(\d+) refused\.\nThe dependency received (\d+) of 99/
      .exec(stdout)!
      .map(Number);
    expect([status, refused + received]).toEqual([0, 99]);
    expect(stdout).toMatch(/ms {2}open +-+\n/);
  });

  it('takes flags, and names a bad one', () => {
    expect(
      demo('--policy', 'max-consecutive-fails', '--threshold', '50', '--interval', '1s').stdout,
    ).toContain('was spared 0.');
    expect(demo('--interval', 'soon')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('cannot be "soon"'),
    });
  });
});
