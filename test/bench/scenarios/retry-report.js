import { printTable, verdict } from '../report.js';
import {
  errorShare,
  loadRatio,
  OUTAGES_AND_OVERLOADS,
  STEADY_ERRORS,
  TARGETS,
} from './retry-scores.js';
import { ATTEMPTS } from './settings.js';

function cell({ pooled, median, least, most }, show, target) {
  const figures = `${show(pooled)}, ${show(median)} (${show(least)}–${show(most)})`;
  if (target === undefined) return figures;
  return `${figures} ${verdict(Number(show(pooled)), { atMost: Number(show(target)) })}`;
}

function row(name, runs, subjects) {
  const cells = subjects.map((subject) => {
    const own = runs.map((run) => run[subject]);
    const isOurs = subject !== 'cockatiel';
    if (name === STEADY_ERRORS) {
      const show = (share) => (100 * share).toFixed(3);
      return cell(errorShare(own), show, isOurs ? TARGETS.errorShare : undefined);
    }
    const target = isOurs && OUTAGES_AND_OVERLOADS.includes(name) ? TARGETS.loadRatio : undefined;
    return cell(loadRatio(own), (ratio) => ratio.toFixed(3), target);
  });
  return [name, ...cells];
}

export function printRetries(runsOf, subjects) {
  const print = (title, isShown) => {
    const rows = [...runsOf]
      .filter(([name]) => isShown(name))
      .map(([name, runs]) => row(name, runs, subjects));
    if (rows.length > 0) printTable(title, ['', ...subjects], rows);
  };
  console.log(
    `\nWith ${ATTEMPTS} attempts: all runs pooled, median (range). Verdicts are of the pooled figure.`,
  );
  print('Retries: errors that callers see, in %', (name) => name === STEADY_ERRORS);
  print(
    'Retries: calls that reach the dependency during the trouble, over those without retries',
    (name) => name !== STEADY_ERRORS,
  );
}

export function printEachRetry(runsOf, subjects, seeds) {
  const rows = [...runsOf].flatMap(([name, runs]) =>
    runs.flatMap((run, index) =>
      subjects.map((subject) => {
        const {
          retrying: { offered, errors, reached },
          plain,
        } = run[subject];
        return [name, seeds[index], run.setting, subject, offered, errors, reached, plain?.reached];
      }),
    ),
  );
  const header = ['', 'seed', 'setting', '', 'calls', 'errors', 'reached', 'without retries'];
  printTable('Each run with retries', header, rows);
}
