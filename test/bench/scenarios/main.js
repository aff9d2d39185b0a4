// npm run bench:scenarios -- [--seeds 30] [--from 1001] [--subject Adaptive] [--scenario down] [--each]
// --retries runs only the tables of retries.
import { writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { startWorker } from '../../support/worker.js';
import { printTable, verdict } from '../report.js';
import { drawScores } from './plot.js';
import { printEachRetry, printRetries } from './retry-report.js';
import { RETRIED } from './retry-scores.js';
import { SCENARIOS } from './scenarios.js';
import { againstBest, namesOf, scoreScenario, scoreSubject } from './scores.js';
import { RETRYING, SUBJECTS } from './subjects.js';

const { values: flags } = parseArgs({
  options: {
    seeds: { type: 'string', default: '30' },
    // The constants were chosen on seeds below 1,000. Keep it so, or the report flatters them.
    from: { type: 'string', default: '1001' },
    subject: { type: 'string', multiple: true },
    scenario: { type: 'string', multiple: true },
    each: { type: 'boolean' },
    retries: { type: 'boolean' },
  },
});

function chosen(flag, all) {
  const unknown = flags[flag]?.find((name) => !all.includes(name));
  if (unknown === undefined) return flags[flag] ?? all;
  throw new Error(`There is no ${flag} "${unknown}". Give one of: ${all.join('; ')}`);
}

function count(flag) {
  if (/^[1-9]\d*$/.test(flags[flag])) return Number(flags[flag]);
  throw new Error(`--${flag} cannot be "${flags[flag]}". Give a whole number of 1 or more.`);
}

const subjects = chosen('subject', Object.keys(flags.retries ? RETRYING : SUBJECTS));
const scenarios = chosen('scenario', flags.retries ? RETRIED : Object.keys(SCENARIOS));
const seeds = Array.from({ length: count('seeds') }, (_, index) => count('from') + index);

async function runAll(task, scenarios, subjects) {
  const runsOf = new Map(scenarios.map((name) => [name, []]));
  const jobs = scenarios.flatMap((name) => seeds.map((seed, index) => ({ name, seed, index })));
  const serve = async () => {
    const worker = startWorker('test/bench/scenarios/worker.js');
    try {
      for (let job = jobs.shift(); job; job = jobs.shift()) {
        runsOf.get(job.name)[job.index] = await worker[task](job.name, job.seed, subjects);
      }
    } finally {
      await worker.kill();
    }
  };
  await Promise.all(Array.from({ length: Math.min(8, availableParallelism()) }, serve));
  return runsOf;
}

const percent = (share) => (100 * share).toFixed(1);
const ranged = ({ mean, median, least, most }) =>
  `${percent(mean)}, ${percent(median)} (${percent(least)}–${percent(most)})`;

function printFigure(title, runsOf, groups, show) {
  const rows = groups
    .flatMap(namesOf)
    .filter((name) => runsOf.has(name))
    .map((name) => [name, ...subjects.map((each) => show(scoreScenario(runsOf.get(name), each)))]);
  if (rows.length > 0) printTable(title, ['', ...subjects], rows);
}

function printSummary(runsOf) {
  const columns = [
    ['healthy: refused', 'refused', { atMost: 0.5 }],
    ['worst kind', 'mostRefused', { atMost: 5 }],
    ['trouble: useful', 'useful', { atLeast: 96 }],
    ['worst scenario', 'worst', { atLeast: 93 }],
    ['wasted, of all calls', 'wastedOfAll', { atMost: 3.3 }],
    ['wasted, mean of runs', 'wastedPerRun'],
    ['most collapses', 'collapses'],
  ];
  const rows = subjects.map((subject) => {
    const score = scoreSubject(runsOf, subject);
    const cells = columns.map(([, figure, target]) => {
      const value =
        figure === 'collapses' ? score[figure] : Number((100 * score[figure]).toFixed(2));
      return subject === 'Adaptive' && target ? `${value} (${verdict(value, target)})` : value;
    });
    return [subject, ...cells];
  });
  printTable('In all, in %', ['', ...columns.map(([title]) => title)], rows);
}

function printAgainstBest(runsOf) {
  const rivals = subjects.filter((name) => name !== 'Adaptive');
  if (rivals.length === 0 || rivals.length === subjects.length) return;
  const rows = [...runsOf].map(([name, runs]) => {
    const { rival, share } = againstBest(runs, 'Adaptive', rivals);
    return [name, rival, percent(share), verdict(100 * share, { atLeast: 90 })];
  });
  printTable("Adaptive's successes, as a share of the best rival's", ['', 'rival', '%', ''], rows);
}

function printEach(runsOf) {
  const rows = [...runsOf].flatMap(([name, runs]) =>
    runs.flatMap((run, index) =>
      subjects.map((subject) => {
        const { refused, useful, wasted, collapses } = scoreScenario([run], subject);
        const shares = [refused, useful, wasted].map(({ mean }) => percent(mean));
        return [name, seeds[index], run.setting, subject, ...shares, collapses];
      }),
    ),
  );
  printTable(
    'Each run',
    ['', 'seed', 'setting', '', 'refused', 'useful', 'wasted', 'collapses'],
    rows,
  );
}

async function compareBreakers() {
  const runsOf = await runAll('run', scenarios, subjects);
  const troubles = ['trouble', 'further'];
  console.log('Figures are in %: mean, median (range).');
  if (flags.each) printEach(runsOf);
  printFigure('Healthy: good calls refused', runsOf, ['healthy'], ({ refused }) => ranged(refused));
  printFigure('Useful', runsOf, troubles, ({ useful }) => ranged(useful));
  printFigure('Wasted, by run', runsOf, troubles, ({ wasted }) => ranged(wasted));
  printFigure('Wasted, of all calls', runsOf, troubles, ({ wastedOfAll }) => percent(wastedOfAll));
  printFigure(
    "Late in the trouble, a success's median and 90th-percentile time, of a quarter of the timeout or three usual latencies",
    runsOf,
    troubles,
    ({ wait, longWait }) =>
      wait.median ? `${percent(wait.median)}, ${percent(longWait.median)}` : '',
  );
  printAgainstBest(runsOf);
  if (!flags.scenario) printSummary(runsOf);
  if (process.argv.length === 2) {
    writeFileSync('docs/scenarios.svg', drawScores(runsOf, subjects, seeds.length));
    console.log('\nDrew docs/scenarios.svg');
  }
}

async function compareRetries() {
  const names = scenarios.filter((name) => RETRIED.includes(name));
  const retrying = subjects.filter((name) => name in RETRYING);
  if (names.length === 0 || retrying.length === 0) return;
  const runsOf = await runAll('runRetries', names, retrying);
  if (flags.each) printEachRetry(runsOf, retrying, seeds);
  printRetries(runsOf, retrying);
}

console.log(`Seeds ${seeds[0]} to ${seeds.at(-1)}.`);
if (!flags.retries) await compareBreakers();
await compareRetries();
