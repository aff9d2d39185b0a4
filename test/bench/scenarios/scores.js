import { median } from '../report.js';
import { SCENARIOS } from './scenarios.js';

export const sum = (values) => values.reduce((total, value) => total + value, 0);
const mean = (values) => sum(values) / values.length;

export const namesOf = (group) =>
  Object.keys(SCENARIOS).filter((name) => SCENARIOS[name].group === group);

export function spread(values) {
  return {
    mean: mean(values),
    median: median(values),
    least: Math.min(...values),
    most: Math.max(...values),
  };
}

/** As shares of a quarter of the timeout, or of three times the usual latency if that is more. */
const waits = (runs) => ({
  wait: spread(runs.map(({ wait }) => wait)),
  longWait: spread(runs.map(({ longWait }) => longWait)),
});

/** A subject's successes as a share of a rival's, by the mean of the runs, for the rival that beats it most. */
export function againstBest(runs, subject, rivals) {
  const share = (name) =>
    mean(runs.map((run) => run[name].after.succeeded / run.knowing.after.succeeded));
  const rival = rivals.reduce((best, name) => (share(name) > share(best) ? name : best));
  return { rival, share: share(subject) / share(rival) };
}

/** One subject's figures over all runs of one scenario. */
export function scoreScenario(runs, subject) {
  const own = runs.map((run) => run[subject]);
  return {
    refused: spread(own.map(({ good }) => good.refused / good.offered)),
    ...waits(own.filter(({ wait }) => wait > 0)),
    // A longer queue or luck can beat the client that knows, which must not hide a loss elsewhere.
    useful: spread(
      runs.map((run) => Math.min(1, run[subject].after.succeeded / run.knowing.after.succeeded)),
    ),
    wasted: spread(own.map(({ during }) => during.wasted / Math.max(1, during.offered))),
    wastedOfAll:
      sum(own.map(({ during }) => during.wasted)) / sum(own.map(({ during }) => during.offered)),
    collapses: Math.max(...own.map(({ collapses }) => collapses)),
  };
}

/** Every scenario counts the same. `runsOf` maps those that were run to their runs. */
export function scoreSubject(runsOf, subject) {
  const [healthy, trouble] = ['healthy', 'trouble'].map((group) =>
    namesOf(group)
      .filter((name) => runsOf.has(name))
      .map((name) => scoreScenario(runsOf.get(name), subject)),
  );
  return {
    useful: mean(trouble.map(({ useful }) => useful.mean)),
    worst: Math.min(...trouble.map(({ useful }) => useful.mean)),
    wastedOfAll: mean(trouble.map(({ wastedOfAll }) => wastedOfAll)),
    wastedPerRun: mean(trouble.map(({ wasted }) => wasted.mean)),
    collapses: Math.max(...trouble.map(({ collapses }) => collapses)),
    refused: mean(healthy.map(({ refused }) => refused.mean)),
    mostRefused: Math.max(...healthy.map(({ refused }) => refused.mean)),
  };
}
