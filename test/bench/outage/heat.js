import { machineTime } from '../../support/worker.js';
import { Dependency } from './dependency.js';
import { figuresOf } from './figures.js';

const LEAD_MS = 300;
/** The start of the trouble is the machine's busiest time, so the breakers meet it in turn. */
const STAGGER_MS = 600;

/**
 * Takes some breakers through a trial side by side, and gives the figures of each. They have the
 * client processes in common, and each has its own dependency, sockets and Redis prefix.
 */
export async function runHeat(trial, names, { clients, redisPort, label }) {
  const dependencies = names.map(() => new Dependency(new trial.Model()));
  try {
    const ports = await Promise.all(dependencies.map((dependency) => dependency.listen()));
    const lanes = names.map((name, lane) => ({
      name,
      port: ports[lane],
      redisPort,
      prefix: `${label}-${name}`.replaceAll(/\W+/g, '-'),
    }));
    await Promise.all(clients.map((client) => client.setUp(lanes)));
    const first = machineTime() + LEAD_MS;
    const starts = lanes.map((_, lane) => first + lane * STAGGER_MS);
    dependencies.forEach((dependency, lane) => (dependency.startedAt = starts[lane]));
    const records = await Promise.all(
      clients.map((client, index) => client.run(starts, trial.duration, index)),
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
