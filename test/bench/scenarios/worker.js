import { serveWorker } from '../../support/worker.js';
import { knowing } from './clients.js';
import { SUBJECTS } from './subjects.js';
import { Trial } from './trial.js';

function describe({ instances, rate, latency, timeout, duration }) {
  const times = `${latency.toFixed(0)} of ${timeout} ms, for ${(duration / 1000).toFixed(0)} s`;
  return `${instances} × ${rate.toFixed(1)}/s, ${times}`;
}

serveWorker({
  async run(scenario, seed, subjects) {
    const measure = new Trial(scenario, seed);
    const results = { setting: describe(measure.world), knowing: await measure.run(knowing) };
    for (const name of subjects) {
      results[name] = await new Trial(scenario, seed).run(SUBJECTS[name]);
    }
    return results;
  },
});
