import { serveWorker } from '../../support/worker.js';
import { knowing } from './clients.js';
import { STEADY_ERRORS } from './retry-scores.js';
import { RetryTrial } from './retry-trial.js';
import { RETRYING, SUBJECTS } from './subjects.js';
import { Trial } from './trial.js';

// The stacks of cockatiel's refusals would take half of its runs.
Error.stackTraceLimit = 0;

function describe({ instances, rate, latency, timeout, duration }) {
  const times = `${latency.toFixed(0)} of ${timeout ?? '∞'} ms, for ${(duration / 1000).toFixed(0)} s`;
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

  async runRetries(scenario, seed, subjects) {
    const trial = () => new RetryTrial(scenario, seed);
    const results = { setting: describe(trial().world) };
    for (const name of subjects) {
      results[name] = { retrying: await trial().run(RETRYING[name]) };
      if (scenario !== STEADY_ERRORS) results[name].plain = await trial().run(SUBJECTS[name]);
    }
    return results;
  },
});
