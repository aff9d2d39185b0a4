import { machineTime } from '../../support/worker.js';
import { Dependency } from './dependency.js';
import { figuresOf, surgeFiguresOf } from './figures.js';
import { evenSchedule, surgeSchedule } from './schedules.js';

const LEAD_MS = 300;
/** The start of the trouble is the machine's busiest time, so the breakers meet it in turn. */
const STAGGER_MS = 600;

/** Gives each lane's start once the clients are ready. */
async function setUp({ driver }, names, ports, { clients, redisPort, label }) {
  const lanes = names.map((name, lane) => ({
    name,
    driver,
    port: ports[lane],
    redisPort,
    prefix: `${label}-${name}`.replaceAll(/\W+/g, '-'),
  }));
  await Promise.all(clients.map((client) => client.setUp(lanes)));
  const first = machineTime() + LEAD_MS;
  return lanes.map((_, lane) => first + lane * STAGGER_MS);
}

/**
 * Takes some breakers through a trial side by side, and gives the figures of each. They have the
 * client processes in common, and each has its own dependency, sockets and Redis prefix.
 */
export async function runModelHeat(trial, names, setting) {
  const { clients } = setting;
  const dependencies = names.map(() => new Dependency(new trial.Model()));
  try {
    const ports = await Promise.all(dependencies.map((dependency) => dependency.listen()));
    const starts = await setUp(trial, names, ports, setting);
    dependencies.forEach((dependency, lane) => (dependency.startedAt = starts[lane]));
    const records = await Promise.all(
      clients.map((client, index) =>
        client.run(starts, trial.duration, evenSchedule(trial, index)),
      ),
    );
    await Promise.all(clients.map((client) => client.tearDown()));
    return dependencies.map((dependency, lane) =>
      figuresOf(
        trial,
        dependency,
        records.map((record) => record[lane]),
      ),
    );
  } finally {
    for (const dependency of dependencies) dependency.close();
  }
}

/** The same on a real server, from one process. Each breaker has its own allowance or pool there. */
export async function runServerHeat(trial, names, { clients: [client], server, seed, ...setting }) {
  const ports = names.map(() => server.port);
  const starts = await setUp(trial, names, ports, { ...setting, clients: [client] });
  const records = await client.run(starts, trial.duration, surgeSchedule(trial, seed));
  await client.tearDown();
  return records.map((record) => surgeFiguresOf(trial, record));
}
