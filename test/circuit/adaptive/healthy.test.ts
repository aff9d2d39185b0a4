import { describe, expect, it } from 'vitest';
import { median } from '../../bench/report.js';
import { ours } from '../../bench/scenarios/clients.js';
import { switched } from '../../bench/scenarios/dependencies.js';
import { batches, loop, retrying } from '../../bench/scenarios/healthy.js';
import { Trial } from '../../bench/scenarios/trial.js';

const from = (time, factor) => (now) => (now < time ? 1 : factor);
const bad = (latency) => ({ hasError: true, latency });

/** The share of good calls that are refused, of Poisson arrivals to a dependency with no limit. */
async function refused(setting, traffic, seed = 1) {
  const usual = { instances: 1, rate: 100, latency: 20, spread: 0.2, timeout: 1000, end: 60_000 };
  const scenario = { overrides: () => ({ ...usual, ...setting }), build: () => traffic };
  const { good } = await new Trial('healthy', seed, { scenario }).run(ours({ policy: 'adaptive' }));
  expect(good.offered).toBeGreaterThan(100);
  return good.refused / good.offered;
}

describe('a dependency that is only slow gets every call', () => {
  it.each<[string, object, object]>([
    [
      'with no timeout, from 50 ms to 15 s',
      { timeout: undefined, latency: 50, rate: 50 },
      { slowdown: from(10_000, 300) },
    ],
    [
      'with no timeout, 30 s from the start',
      { timeout: undefined, latency: 30_000, rate: 20, end: 150_000 },
      {},
    ],
    ['from 20 to 700 ms', {}, { slowdown: from(10_000, 35) }],
    [
      'in bursts that took 20 ms and now take 700',
      { rate: 0.01, end: 170_000 },
      {
        slowdown: from(50_000, 35),
        callers: [batches({ size: 500, length: 1000, every: 20_000 })],
      },
    ],
    [
      'a model, from 3 s to 30 s',
      { rate: 5, latency: 3000, spread: 0.4, timeout: 60_000, end: 400_000 },
      { slowdown: from(100_000, 10) },
    ],
    [
      'in a mix of 5 and 800 ms that swings',
      { latency: 5, timeout: 2000 },
      { slowdown: (now, endpoint) => (endpoint < (now % 20_000 < 10_000 ? 0.1 : 0.9) ? 160 : 1) },
    ],
  ])('%s', async (_, setting, traffic) => {
    expect(await refused(setting, traffic)).toBe(0);
  });
});

describe('calls that fail whatever the load cost under a hundredth of the good ones', () => {
  const isBlip = (now) => now % 10_000 > 9800;
  const isTenant = (now, endpoint) => endpoint < 0.2;

  it.each<[string, object, object]>([
    [
      'a loop that sends a bad message again after 1 ms',
      { latency: 30 },
      { callers: [loop({ from: 5000, pause: 1, traits: bad(10) })] },
    ],
    [
      'a batch of 100 every 5 s',
      { rate: 80 },
      { callers: [batches({ size: 100, length: 1, every: 5000, traits: bad(20) })] },
    ],
    [
      'such a batch over a second',
      { rate: 80, end: 120_000 },
      { callers: [batches({ size: 100, length: 1000, every: 5000, traits: bad(20) })] },
    ],
    [
      '200 ms of errors every 10 s',
      {},
      { dependency: switched(({ at }) => isBlip(at)), errors: (now) => Number(isBlip(now)) },
    ],
    ['one tenant of five', {}, { errors: (now, endpoint) => Number(isTenant(now, endpoint)) }],
    [
      'one tenant of five that hangs',
      {},
      {
        dependency: switched(({ at, endpoint }) => isTenant(at, endpoint), { hangs: true }),
        errors: (now, endpoint) => Number(isTenant(now, endpoint)),
      },
    ],
  ])('%s', async (_, setting, traffic) => {
    expect(await refused(setting, traffic)).toBeLessThan(0.01);
  });
});

describe('callers that try a bad call eight times', () => {
  const eightTimes = (rate) => retrying({ rate, tries: 8, pause: 5 });

  it('cost few good calls, though a refusal ends their retries', async () => {
    const shares: number[] = [];
    for (let seed = 1; seed <= 7; seed++) {
      shares.push(await refused({}, { callers: [eightTimes(10)] }, seed));
    }
    expect(median(shares)).toBeLessThan(0.03);
    expect(Math.max(...shares)).toBeLessThan(0.3);
  });

  it.each([2, 5, 10])('cost few of %s good calls a second', async (rate) => {
    const shares: number[] = [];
    for (let seed = 1; seed <= 7; seed++) {
      shares.push(
        await refused({ rate, end: 200_000 }, { callers: [eightTimes(rate / 10)] }, seed),
      );
    }
    expect(median(shares)).toBeLessThan(0.035);
    expect(Math.max(...shares)).toBeLessThan(0.15);
  });
});

describe('a circuit of 20 good calls a second', () => {
  async function mostRefused(traffic) {
    const shares: number[] = [];
    for (let seed = 1; seed <= 7; seed++) {
      shares.push(await refused({ rate: 20, end: 120_000 }, traffic, seed));
    }
    return Math.max(...shares);
  }

  it('loses few to bad calls that are sent six times at once', async () => {
    const callers = [retrying({ rate: 3, tries: 6, pause: 1, traits: bad(5) })];
    expect(await mostRefused({ callers })).toBeLessThan(0.03);
  });

  it('loses none when one call in twenty fails and the others are 404s', async () => {
    expect(await mostRefused({ errors: () => 0.05, found: 0 })).toBe(0);
  });
});

it("one tenant's timeouts among the others' quick answers are no queue", async () => {
  const setting = { rate: 13, latency: 50, spread: 0.8, timeout: 600, end: 120_000 };
  const isTenant = (endpoint) => endpoint < 0.38;
  const traffic = {
    errors: (now, endpoint) => Number(isTenant(endpoint)),
    slowdown: (now, endpoint) => (isTenant(endpoint) ? 120 : 1),
  };
  for (let seed = 1; seed <= 5; seed++) {
    expect(await refused(setting, traffic, seed)).toBeLessThan(0.01);
  }
});

it.each([1500, 3000, 8000])(
  'latency that swings between 50 and 850 ms every %s ms costs one trial',
  async (period) => {
    const slowdown = (now) => 1 + 16 * Math.sin((Math.PI * now) / period) ** 2;
    expect(await refused({ latency: 50, spread: 0 }, { slowdown })).toBeLessThan(0.05);
  },
);

it('the stragglers of a burst, which time out together, are no queue', async () => {
  const setting = { rate: 0.5, latency: 230, spread: 0.8, end: 200_000 };
  const traffic = { callers: [batches({ size: 800, length: 1500, every: 12_000 })] };
  for (let seed = 1; seed <= 3; seed++) {
    expect(await refused(setting, traffic, seed)).toBeLessThan(0.01);
  }
});

it('latency that climbs to the timeout as a queue would, and then falls back, costs a moment', async () => {
  const slowdown = (now) =>
    now < 10_000 ? 1 : now < 13_000 ? 1 + (46 * (now - 10_000)) / 3000 : 15;
  expect(await refused({ spread: 0 }, { slowdown })).toBeLessThan(0.05);
});
