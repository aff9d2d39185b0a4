// npm run bench:outage -- --help
import { writeFileSync } from 'node:fs';
import { RedisServer } from '../../support/redis-server.js';
import { startWorker } from '../../support/worker.js';
import { printMachine } from '../report.js';
import { BREAKERS } from './breakers.js';
import { medianRun } from './figures.js';
import { readFlags, USAGE } from './flags.js';
import { runHeat } from './heat.js';
import { TRAFFIC } from './parameters.js';
import { LEGEND, printTrial } from './tables.js';
import { drawTimeline } from './timeline.js';
import { TRIALS } from './trials.js';

// cockatiel's concurrent calls listen on one signal, and Node warns of that in every client.
const QUIET = { execArgv: ['--disable-warning=MaxListenersExceededWarning'] };
/** Healthy throughout. Without it, the first breakers alone would meet code not yet compiled. */
const WARM_UP = { ...TRIALS.outage, duration: 3000 };

function fail(message) {
  console.error(message);
  process.exit(1);
}

function flagsOrExit() {
  try {
    return readFlags(process.argv.slice(2));
  } catch (error) {
    fail(`${error.message}\n\n${USAGE}`);
  }
}

/** Dealt out in turn, so that the heats get like shares of the busier breakers. */
function heatsOf({ breakers, together }) {
  const count = Math.ceil(breakers.length / together);
  return Array.from({ length: count }, (_, heat) =>
    breakers.filter((_, index) => index % count === heat),
  );
}

/** The figures of every run, by trial and then by breaker. */
async function measure(flags, setting) {
  const heats = heatsOf(flags);
  const noRuns = () => Object.fromEntries(flags.breakers.map((name) => [name, []]));
  const results = Object.fromEntries(flags.trials.map((trial) => [trial, noRuns()]));
  for (const names of heats) await runHeat(WARM_UP, names, { ...setting, label: 'warm-up' });
  for (let run = 1; run <= flags.runs; run++) {
    for (const trial of flags.trials) {
      for (const names of heats) {
        console.log(`Run ${run} of ${flags.runs}, ${trial}: ${names.join(' | ')}`);
        const figures = await runHeat(TRIALS[trial], names, {
          ...setting,
          label: `${trial}-${run}`,
        });
        names.forEach((name, lane) => results[trial][name].push(figures[lane]));
      }
    }
  }
  return results;
}

function draw(trial, runsByBreaker) {
  const rows = Object.entries(runsByBreaker).map(([name, runs]) => [name, medianRun(runs)]);
  writeFileSync(`docs/${trial}.svg`, drawTimeline(trial, rows));
  console.log(`\nDrew docs/${trial}.svg`);
}

const flags = flagsOrExit();
if (flags.help) {
  console.log(USAGE);
  process.exit(0);
}
const redis = await new RedisServer().start().catch((error) => {
  fail(
    `This needs redis-server on the PATH (${error.message}). To get it: apt-get install redis-server`,
  );
});
printMachine();
for (const trial of flags.trials) {
  console.log(`The ${trial}'s dependency is a model:`, JSON.stringify(TRIALS[trial].parameters));
}
console.log('Traffic for each breaker:', JSON.stringify(TRAFFIC));
for (const name of flags.breakers) console.log(`${name}:`, JSON.stringify(BREAKERS[name].settings));

const clients = Array.from({ length: TRAFFIC.clients }, () =>
  startWorker('test/bench/outage/client.js', [], QUIET),
);
const results = await measure(flags, { clients, redisPort: redis.port }).finally(async () => {
  await Promise.all(clients.map((client) => client.kill()));
  await redis.kill();
});
console.log(`\n${LEGEND}`);
for (const [trial, runsByBreaker] of Object.entries(results)) {
  printTrial(trial, runsByBreaker);
  if (!flags.isPartial) draw(trial, runsByBreaker);
}
