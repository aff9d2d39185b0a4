// npm run bench:idle: what 1,000 idle instances of 100 circuits cost one Redis, at the default interval.
// Each instance is an application with its own two connections; they share this process.
import { setTimeout } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { CircuitRegistry } from 'nestjs-circuit-breaker';
import { RedisCircuitStore } from 'nestjs-circuit-breaker/redis';
import { RedisServer } from '../support/redis-server.js';
import { start } from './application.js';
import { median, printMachine, printTable, verdict } from './report.js';

const [INSTANCES, CIRCUITS] = [1000, 100];
// Together longer than twelve polls, so that each instance's occasional full poll is included.
const [SPANS, SPAN_SECONDS] = [3, 20];

const server = await new RedisServer().start();
const admin = new Redis(server.port, '127.0.0.1');
const circuits = Array.from({ length: CIRCUITS }, (_, index) => ({ name: `circuit-${index}` }));
const instances = [];

async function usage() {
  const info = await admin.info();
  const read = (name) => Number(new RegExp(`^${name}:([\\d.]+)`, 'm').exec(info)[1]);
  const seconds = read('used_cpu_sys') + read('used_cpu_user');
  return { seconds, commands: read('total_commands_processed'), at: performance.now() / 1000 };
}

async function measure(label) {
  await setTimeout(10_000);
  const spans = [];
  for (let span = 0; span < SPANS; span++) {
    const before = await usage();
    await setTimeout(SPAN_SECONDS * 1000);
    const after = await usage();
    const rate = (name) => (after[name] - before[name]) / (after.at - before.at);
    spans.push({ percent: 100 * rate('seconds'), commands: rate('commands') });
  }
  const all = instances.flatMap(({ registry }) => registry.all());
  if (all.some((circuit) => circuit.snapshot().store !== 'connected')) {
    throw new Error('Some circuits lost their store, so the figures would mean nothing');
  }
  const percents = spans.map(({ percent }) => percent);
  const range = [Math.min, Math.max].map((end) => end(...percents).toFixed(1)).join('–');
  return [
    label,
    Math.round(median(spans.map(({ commands }) => commands))),
    `${median(percents).toFixed(1)} % (${range})`,
    verdict(median(percents), { atMost: 5 }),
  ];
}

async function startFleet() {
  for (let index = 0; index < INSTANCES; index++) {
    const client = new Redis(server.port, '127.0.0.1');
    const app = await start([], {
      store: new RedisCircuitStore(client, { prefix: 'idle' }),
      circuits,
    });
    instances.push({ app, client, registry: app.get(CircuitRegistry) });
  }
}

try {
  printMachine();
  await startFleet();
  const rows = [await measure('every circuit is closed')];
  for (const circuit of instances[0].registry.all()) {
    circuit.forceClosed();
    await setTimeout(500);
  }
  rows.push(await measure('every circuit is forced'));
  printTable(
    `${INSTANCES} idle instances of ${CIRCUITS} circuits`,
    ['', 'commands a second', 'of a Redis core (range)', 'target'],
    rows,
  );
} finally {
  for (const { app, client } of instances) await app.close().then(() => client.disconnect());
  admin.disconnect();
  await server.kill();
}
