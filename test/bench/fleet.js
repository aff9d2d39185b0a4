import { setTimeout } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { CircuitRegistry } from 'nestjs-circuit-breaker';
import { RedisCircuitStore } from 'nestjs-circuit-breaker/redis';
import { startWorker } from '../support/worker.js';
import { guarded, start } from './application.js';
import { printTable, quantile, verdict } from './report.js';

const INSTANCES = 8;
const TRIPS = 300;
const LOAD_SECONDS = 3;

async function until(check) {
  for (let tries = 0; tries < 1000; tries++, await setTimeout(10)) if (await check()) return;
  throw new Error('The fleet did not converge');
}

/** From the failing call on one instance to the last of eight being open. */
export async function tripLatency(port) {
  const workers = Array.from({ length: INSTANCES }, () => startWorker('test/support/instance.js'));
  const each = (method, ...args) => Promise.all(workers.map((worker) => worker[method](...args)));
  const allAre = (state) =>
    until(async () => (await each('snapshot')).every((snapshot) => snapshot.state === state));
  const latencies = [];
  try {
    await each('boot', { port, prefix: 'trips', options: { maxFails: 1, openInterval: '1h' } });
    for (let trip = 0; trip < TRIPS; trip++) {
      const origin = workers[trip % INSTANCES];
      await origin.call();
      // Asking at once would compete with the trip for the cores.
      await setTimeout(20);
      await allAre('open');
      const opened = (await each('changes')).map((changes) => changes.at(-1).at);
      latencies.push(Math.max(...opened) - (await origin.reached()).at(-1).at);
      await origin.control('reset');
      await allAre('closed');
    }
  } finally {
    await each('kill');
  }
  const [p50, p99] = [0.5, 0.99].map((share) => quantile(latencies, share));
  printTable(
    `A trip reaches ${INSTANCES} processes (${TRIPS} trips)`,
    ['p50', 'p99', 'target for p99'],
    [[`${p50.toFixed(1)} ms`, `${p99.toFixed(1)} ms`, verdict(p99, { atMost: 50 })]],
  );
}

async function scriptStats(admin) {
  const [, calls = 0, microseconds = 0] =
    /evalsha:calls=(\d+),usec=(\d+)/.exec(await admin.info('commandstats')) ?? [];
  return { calls: Number(calls), microseconds: Number(microseconds) };
}

async function loadAt(admin, rate, { failsEvery, afterFailure }) {
  const client = admin.duplicate();
  const store = new RedisCircuitStore(client, {
    prefix: `load-${rate}-${failsEvery}-${afterFailure}`,
  });
  const get = async (fails) => fails && Promise.reject('down');
  const options = { policy: 'failure-rate', window: { duration: '10s' } };
  const { app, service } = await guarded(get, options, { root: { store } });
  if (afterFailure) await service.get(true).catch(() => undefined);
  await setTimeout(50);
  const [before, began] = [await scriptStats(admin), performance.now()];
  for (let made = 0; made < rate * LOAD_SECONDS; await setTimeout(1)) {
    const due = Math.min(LOAD_SECONDS, (performance.now() - began) / 1000) * rate;
    while (made < due) await service.get(++made % failsEvery === 0).catch(() => undefined);
  }
  const [after, seconds] = [await scriptStats(admin), (performance.now() - began) / 1000];
  await app.close();
  client.disconnect();
  return ((after.calls - before.calls) / seconds).toFixed(1);
}

export async function redisLoad(port) {
  const admin = new Redis(port, '127.0.0.1');
  const rates = [1000, 10_000, 100_000];
  const rows = [];
  for (const [label, traffic] of [
    ['no failures', { failsEvery: Infinity }],
    ['successes after a failure', { failsEvery: Infinity, afterFailure: true }],
    ['one call in ten fails', { failsEvery: 10 }],
  ]) {
    const row = [label];
    for (const rate of rates) row.push(await loadAt(admin, rate, traffic));
    rows.push(row);
  }
  admin.disconnect();
  printTable(
    'Redis commands a second, for one circuit of one instance',
    ['', ...rates.map((rate) => `${rate.toLocaleString('en')} calls/s`)],
    rows,
  );
}

/** Redis's own time for a report, with 200 circuits keeping it busy. */
export async function reportCost(port) {
  const client = new Redis(port, '127.0.0.1');
  const app = await start([], {
    store: new RedisCircuitStore(client, { prefix: 'cost', pollInterval: '1h' }),
    circuits: Array.from({ length: 200 }, (_, index) => ({ name: `circuit-${index}` })),
    defaults: { policy: 'failure-rate', window: { duration: '1s' } },
  });
  const before = await scriptStats(client);
  const end = performance.now() + LOAD_SECONDS * 1000;
  for (; performance.now() < end; await setTimeout(20)) {
    for (const circuit of app.get(CircuitRegistry).all()) {
      for (const fails of [false, false, false, true]) {
        await circuit.execute(() => fails && Promise.reject('down')).catch(() => undefined);
      }
    }
  }
  const after = await scriptStats(client);
  await app.close();
  client.disconnect();
  const mean = (after.microseconds - before.microseconds) / (after.calls - before.calls);
  printTable(
    "Redis's time for a report with a full window",
    ['mean'],
    [[`${Math.round(mean)} µs`]],
  );
}
