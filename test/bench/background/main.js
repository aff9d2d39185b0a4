// npm run bench:background -- [--runs 3] [--server nginx] [--subject inBackground]
import { setTimeout } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { machineTime, startWorker } from '../../support/worker.js';
import { withProcesses } from '../outage/processes.js';
import { median, printMachine, printTable } from '../report.js';
import { figuresOf } from './figures.js';
import { OUTAGE, SETTINGS, USERS } from './parameters.js';
import { SERVERS } from './servers.js';
import { SUBJECTS } from './subjects.js';

const { values: flags } = parseArgs({
  options: {
    runs: { type: 'string', default: '3' },
    server: { type: 'string', multiple: true, default: Object.keys(SERVERS) },
    subject: { type: 'string', multiple: true, default: Object.keys(SUBJECTS) },
  },
});

async function interrupt(server, startsAt) {
  await setTimeout(startsAt + OUTAGE.from - machineTime());
  await server.goDown();
  await setTimeout(startsAt + OUTAGE.from + OUTAGE.length - machineTime());
  await server.comeBack();
}

async function runSubject(workers, startsAt, seed) {
  const jobs = await Promise.all(
    workers.map((worker, index) => worker.runJob(startsAt, workers.length, `${seed} ${index}`)),
  );
  const users = await Promise.all(workers.map((worker) => worker.stopUsers()));
  return { job: jobs.flat(), users: users.flat() };
}

/** The subjects run side by side, in fresh processes. */
async function runOnce(server, { instances, hasOutage }, seed, own) {
  const { capacity, latency } = server.constructor;
  const room = ((capacity - USERS.rate) * latency) / 1000 / instances;
  const start = async (name) => {
    const worker = own(startWorker('test/bench/background/instance.js'));
    await worker.setUp({ name, port: server.port, room });
    return worker;
  };
  const fleets = await Promise.all(
    flags.subject.map((name) => Promise.all(Array.from({ length: instances }, () => start(name)))),
  );
  const startsAt = machineTime() + USERS.headStart;
  const [records] = await Promise.all([
    Promise.all(fleets.map((workers) => runSubject(workers, startsAt, seed))),
    hasOutage && interrupt(server, startsAt),
  ]);
  await Promise.all(fleets.flat().map((worker) => worker.kill()));
  return records.map((record) => figuresOf(record, server.constructor, hasOutage));
}

function spread(runs, column) {
  const values = runs.map((figures) => figures[column]);
  const [middle, least, most] = [median(values), Math.min(...values), Math.max(...values)].map(
    (value) => value.toFixed(column.endsWith('%') ? 1 : 2),
  );
  return least === most ? middle : `${middle} (${least}–${most})`;
}

async function measure(server, own) {
  const rows = [];
  let columns = [];
  for (const setting of SETTINGS) {
    const runs = [];
    for (let seed = 1; seed <= Number(flags.runs); seed++) {
      runs.push(await runOnce(server, setting, seed, own));
    }
    columns = Object.keys(runs[0][0]);
    const label = `${setting.instances}${setting.hasOutage ? ', outage' : ''}`;
    flags.subject.forEach((name, lane) => {
      const ofSubject = runs.map((run) => run[lane]);
      rows.push([label, name, ...columns.map((column) => spread(ofSubject, column))]);
    });
  }
  const title = `A job on ${server.constructor.title}: median (range) of ${flags.runs} runs`;
  printTable(title, ['instances', '', ...columns], rows);
}

printMachine();
await withProcesses(
  (own) => own,
  async (own) => {
    for (const name of flags.server) await measure(await own(new SERVERS[name]()).start(), own);
  },
).catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
process.exit();
