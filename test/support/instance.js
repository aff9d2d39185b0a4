// One instance of a fleet: a Nest application on the built package, in a process of its own.
import 'reflect-metadata';
import { setTimeout } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import { Redis } from 'ioredis';
import { CircuitBreakerModule, CircuitRegistry } from 'nestjs-circuit-breaker';
import { RedisCircuitStore } from 'nestjs-circuit-breaker/redis';
import { useFleetTime } from './fleet-time.js';
import { serveWorker } from './worker.js';

// The test moves the clocks of all instances together, from the time that it gives here. A benchmark gives none.
const { pass } = process.argv[2] ? useFleetTime(Number(process.argv[2])) : {};
const systemNow = Date.now;

let app, client, circuit, dependency, reached, changes, traffic;

function callDependency() {
  reached.push({ at: systemNow(), state: circuit.state });
  if (dependency === 'hanging') return new Promise(() => {});
  return dependency === 'failing' ? Promise.reject(new Error('down')) : 'ok';
}

const call = () => circuit.execute(callDependency).catch((error) => error.code ?? 'failed');

async function stop() {
  traffic = undefined;
  await app?.close();
  client?.disconnect();
}

serveWorker({
  pass,
  stop,
  async boot({ port, prefix, options, skew = 0 }) {
    await stop();
    Date.now = skew ? () => systemNow() + skew : systemNow;
    [dependency, reached, changes] = ['failing', [], []];
    client = new Redis(port, '127.0.0.1');
    const store = new RedisCircuitStore(client, { prefix });
    const root = CircuitBreakerModule.forRoot({ store, circuits: [{ name: 'pay', ...options }] });
    app = await NestFactory.createApplicationContext(root, { logger: false });
    circuit = app.get(CircuitRegistry).get('pay');
    circuit.state$.subscribe((state) => changes.push({ at: systemNow(), state }));
  },
  call,
  setDependency: (mode) => void (dependency = mode),
  /** Calls every few milliseconds, for 20 seconds at most. */
  startTraffic() {
    const run = (traffic = { until: systemNow() + 20_000 });
    void (async () => {
      for (; traffic === run && systemNow() < run.until; await setTimeout(4)) void call();
    })();
  },
  control: (action) => circuit[action](),
  snapshot: () => circuit.snapshot(),
  reached: () => reached,
  changes: () => changes,
});
