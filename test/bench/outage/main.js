// npm run bench:outage -- --help
import { writeFileSync } from 'node:fs';
import { requireProgram } from '../../support/programs.js';
import { REDIS_PROGRAM, RedisServer } from '../../support/redis-server.js';
import { startWorker } from '../../support/worker.js';
import { printMachine } from '../report.js';
import { BREAKERS } from './breakers.js';
import { medianRun } from './figures.js';
import { readFlags, USAGE } from './flags.js';
import { runModelHeat, runServerHeat } from './heat.js';
import { SURGE, TRAFFIC } from './parameters.js';
import { withProcesses } from './processes.js';
import { LEGEND, printTrial } from './tables.js';
import { drawTimeline } from './timeline.js';
import { TRIALS } from './trials.js';

// cockatiel's concurrent calls listen on one signal, and Node warns of that in every client.
const QUIET = { execArgv: ['--disable-warning=MaxListenersExceededWarning'] };
/** Healthy throughout. Without it, the first breakers alone would meet code not yet compiled. */
const WARM_UP = { ...TRIALS.outage, duration: 3000 };

const isModel = (trial) => 'Model' in TRIALS[trial];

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

function printSettings({ trials, breakers, seed }) {
  printMachine();
  for (const trial of trials) {
    const { Model, title, parameters } = TRIALS[trial];
    const settings = { ...parameters, ...(Model ? TRAFFIC : { ...SURGE, seed }) };
    console.log(`The ${title}${Model ? ', on a model' : ''}:`, JSON.stringify(settings));
  }
  for (const name of breakers) console.log(`${name}:`, JSON.stringify(BREAKERS[name].settings));
}

/** Only those that the chosen trials and breakers need. */
async function startProcesses({ trials, breakers }, own) {
  const servers = {};
  for (const trial of trials.filter((trial) => !isModel(trial))) {
    servers[trial] = await own(TRIALS[trial].createServer()).start();
  }
  const redis = breakers.some((name) => BREAKERS[name].settings.redis)
    ? await own(new RedisServer([], '', requireProgram(REDIS_PROGRAM))).start()
    : undefined;
  const clients = Array.from({ length: trials.some(isModel) ? TRAFFIC.clients : 1 }, () =>
    own(startWorker('test/bench/outage/client.js', [], QUIET)),
  );
  return { servers, redisPort: redis?.port, clients };
}

/** The figures of every run, by trial and then by breaker. */
async function measure({ trials, breakers, heats, runs, seed }, { servers, ...setting }) {
  const noRuns = (trial) =>
    Object.fromEntries(
      breakers.filter((name) => heats[trial].flat().includes(name)).map((name) => [name, []]),
    );
  const results = Object.fromEntries(trials.map((trial) => [trial, noRuns(trial)]));
  for (const names of heats[trials.find(isModel)] ?? []) {
    await runModelHeat(WARM_UP, names, { ...setting, label: 'warm-up' });
  }
  for (let run = 1; run <= runs; run++) {
    for (const trial of trials) {
      const runHeat = isModel(trial) ? runModelHeat : runServerHeat;
      for (const names of heats[trial]) {
        console.log(`Run ${run} of ${runs}, ${trial}: ${names.join(' | ')}`);
        const figures = await runHeat(TRIALS[trial], names, {
          ...setting,
          server: servers[trial],
          seed: seed + run - 1,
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
printSettings(flags);
const results = await withProcesses(
  (own) => startProcesses(flags, own),
  (started) => measure(flags, started),
).catch((error) => fail(error.message));
console.log(`\n${LEGEND}`);
for (const [trial, runsByBreaker] of Object.entries(results)) {
  printTrial(trial, runsByBreaker);
  if (isModel(trial) && !flags.isPartial) draw(trial, runsByBreaker);
}
