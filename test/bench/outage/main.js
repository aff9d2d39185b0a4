// npm run bench:outage
import { writeFileSync } from 'node:fs';
import { RedisServer } from '../../support/redis-server.js';
import { machineTime, startWorker } from '../../support/worker.js';
import { printMachine, printTable, verdict } from '../report.js';
import { BREAKERS } from './breakers.js';
import { Dependency } from './dependency.js';
import { figuresOf } from './figures.js';
import { DEPENDENCY, TRAFFIC } from './parameters.js';
import { drawTimeline } from './timeline.js';

// cockatiel's concurrent calls listen on one signal, and Node warns of that in every client.
const QUIET = { execArgv: ['--disable-warning=MaxListenersExceededWarning'] };

async function trial(name, redisPort) {
  const dependency = new Dependency();
  const port = await dependency.listen();
  const clients = Array.from({ length: TRAFFIC.clients }, () =>
    startWorker('test/bench/outage/client.js', [], QUIET),
  );
  try {
    await Promise.all(clients.map((client) => client.setUp(name, port, redisPort)));
    dependency.startedAt = machineTime() + 500;
    const runs = clients.map((client, index) =>
      client.run(dependency.startedAt, index / clients.length),
    );
    return figuresOf(dependency, await Promise.all(runs));
  } finally {
    await Promise.all(clients.map((client) => client.kill()));
    dependency.close();
  }
}

function printResults(results) {
  printTable(
    'The outage',
    [
      '',
      'calls while down',
      'of those, once tripped',
      "callers' time lost",
      'peak in first 3 s back',
      'relapses',
      'full service after',
      'refused by ramp-up',
    ],
    results.map(([name, figures]) => [
      name,
      figures.whileDown,
      figures.onceTripped ?? '',
      `${figures.secondsLost.toFixed(0)} s`,
      `${figures.peakOnRecovery}/s`,
      figures.relapses.length,
      figures.fullServiceAfter === undefined ? 'not reached' : `${figures.fullServiceAfter} s`,
      figures.refusedByRamp,
    ]),
  );
  const { opossum, cockatiel, 'ours + Redis + rampUp': ours } = Object.fromEntries(results);
  const share = ours.onceTripped / Math.min(opossum.onceTripped, cockatiel.onceTripped);
  console.log(
    `\nWith Redis and rampUp: ${share.toFixed(2)}× the best peer's calls once tripped (${verdict(share, { atMost: 0.25 })}),`,
  );
  console.log(
    `${ours.relapses.length} relapses (${verdict(ours.relapses.length, { atMost: 0 })}).`,
  );
}

const redis = await new RedisServer().start().catch((error) => {
  console.error(
    `This needs redis-server on the PATH (${error.message}). To get it: apt-get install redis-server`,
  );
  process.exit(1);
});
printMachine();
console.log('The dependency is a model:', JSON.stringify(DEPENDENCY));
console.log('Traffic:', JSON.stringify(TRAFFIC));
const results = [];
try {
  for (const [name, { settings }] of Object.entries(BREAKERS)) {
    console.log(`${name}:`, JSON.stringify(settings));
    results.push([name, await trial(name, redis.port)]);
  }
} finally {
  await redis.kill();
}
printResults(results);
writeFileSync('docs/outage.svg', drawTimeline(results));
console.log('Drew docs/outage.svg');
