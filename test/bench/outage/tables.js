import { median, printTable, verdict } from '../report.js';
import { SETTINGS } from './parameters.js';
import { TRIALS } from './trials.js';

const COLUMNS = {
  usefulWork: { title: 'useful work', unit: ' %', digits: 1 },
  wastedCalls: { title: 'wasted calls', unit: ' %', digits: 1 },
  whileDown: { title: 'calls while down' },
  onceTripped: { title: 'of those, once tripped', never: 'no trip' },
  secondsLost: { title: "callers' time lost", unit: ' s' },
  successLatency: { title: 'median success while overloaded', unit: ' ms', never: 'none' },
  peakOnRecovery: { title: 'peak in first 3 s back', unit: '/s' },
  relapses: { title: 'relapses' },
  fullServiceAfter: { title: 'full service after', unit: ' s', digits: 1, never: 'not reached' },
  refusedWhileClosed: { title: 'refused while closed' },
  capacityUsed: { title: 'capacity used', unit: ' %', digits: 1 },
  failedCalls: { title: 'rejected or timed out' },
  admittedLatency: { title: 'admitted calls, median', unit: ' ms', never: 'none' },
  admittedLatencyP90: { title: 'p90', unit: ' ms', never: 'none' },
  opened: { title: 'opened' },
  refusedAfter: { title: 'refused after the surge' },
  sendersLate: { title: 'calls sent late, p99', unit: ' ms' },
  sendersLatest: { title: 'at worst', unit: ' ms' },
  transit: { title: 'on the way to the dependency, p99', unit: ' ms' },
  longestTransit: { title: 'at worst', unit: ' ms' },
};
const LATENESS = ['sendersLate', 'sendersLatest', 'transit', 'longestTransit'];
/** A tenth of the timeout. */
const TOLERABLE_LATENESS_MS = SETTINGS.timeout / 10;

export const LEGEND = `Each figure is the median of the runs, with their range where they differ.
Useful work: successes from the trouble's start to the end of the run, as a share of what a client that knew the capacity would get.
Wasted calls: all that reached the dependency and failed, as a share of the calls offered while its capacity was below the load. Failures that outlast the trouble can take it over 100 %.
Capacity used: successes that ended during the surge, as a share of what the server's settings allow in that time.
Admitted calls: all that the breaker let through during the surge, so also those that were rejected or timed out.`;

/** The median and the range of one figure, or in how many runs it was true. */
export function cellOf(runs, column) {
  const { unit = '', digits = 0, never } = COLUMNS[column];
  const values = runs.map((run) => run[column]);
  if (typeof values[0] === 'boolean') return `${values.filter(Boolean).length} of ${runs.length}`;
  const show = (value, suffix = '') =>
    value === Infinity ? never : value.toFixed(digits) + suffix;
  const [least, most] = [show(Math.min(...values)), show(Math.max(...values))];
  return show(median(values), unit) + (least === most ? '' : ` (${least}–${most})`);
}

function printColumns(title, columns, runsByBreaker) {
  printTable(
    title,
    ['', ...columns.map((column) => COLUMNS[column].title)],
    Object.entries(runsByBreaker).map(([name, runs]) => [
      name,
      ...columns.map((column) => cellOf(runs, column)),
    ]),
  );
}

function printOutageTargets({ opossum, cockatiel, 'ours + Redis + rampUp': ours }) {
  if (!opossum || !cockatiel || !ours) return;
  const onceTripped = (runs) => median(runs.map((run) => run.onceTripped));
  const share = onceTripped(ours) / Math.min(onceTripped(opossum), onceTripped(cockatiel));
  const relapses = median(ours.map((run) => run.relapses));
  console.log(
    `\nWith Redis and rampUp: ${share.toFixed(2)}× the best peer's calls once tripped (${verdict(share, { atMost: 0.25 })}),`,
  );
  console.log(`${relapses} relapses (${verdict(relapses, { atMost: 0 })}).`);
}

function printLateness(title, runsByBreaker) {
  const runs = Object.values(runsByBreaker).flat();
  const columns = LATENESS.filter((column) => column in runs[0]);
  printColumns(`Whether the machine kept up in the ${title}`, columns, runsByBreaker);
  const worst = Math.max(...runs.flatMap(({ sendersLate, transit = 0 }) => [sendersLate, transit]));
  if (worst <= TOLERABLE_LATENESS_MS) return;
  console.log(
    '\nThe machine fell BEHIND, which distorts the figures. Leave it idle, or lower --together.',
  );
}

export function printTrial(name, runsByBreaker) {
  const { title, columns } = TRIALS[name];
  printColumns(`The ${title}`, columns, runsByBreaker);
  if (name === 'outage') printOutageTargets(runsByBreaker);
  printLateness(title, runsByBreaker);
}
