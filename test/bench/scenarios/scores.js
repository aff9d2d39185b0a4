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

/** One subject's figures over all runs of one scenario. */
export function scoreScenario(runs, subject) {
  const own = runs.map((run) => run[subject]);
  return {
    passed: spread(own.map(({ overall }) => overall.sent / overall.offered)),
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
  const [harmless, trouble] = ['harmless', 'trouble'].map((group) =>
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
    passed: Math.min(...harmless.map(({ passed }) => passed.mean)),
  };
}
