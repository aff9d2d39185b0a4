import { startWorker } from '../support/worker.js';
import { median, printTable, summary, verdict } from './report.js';

/** Runs the rows' subjects in turn, one at a time, and returns each one's rounds. */
export async function measure(
  rows,
  {
    file = 'test/bench/subject-worker.js',
    // The same code optimises differently from one process to the next, so each subject gets several.
    processes = 3,
    rounds = 7,
    warmUps = 2,
    run = (worker) => worker.round(),
  },
) {
  const samples = rows.map(() => []);
  for (let set = 0; set < processes; set++) {
    const workers = rows.map(() => startWorker(file));
    try {
      await Promise.all(
        rows.map(({ subject, options }, index) => workers[index].setUp(subject, options ?? {})),
      );
      for (let round = -warmUps; round < rounds; round++) {
        const order = [...workers.keys()];
        for (const index of round % 2 ? order.reverse() : order) {
          const sample = await run(workers[index]);
          if (round >= 0) samples[index].push(sample);
        }
      }
    } finally {
      await Promise.all(workers.map((worker) => worker.kill()));
    }
  }
  return samples;
}

/** A row's `against` maps other rows' labels to a target for the ratio, taken round by round. */
export async function compare({ title, unit = 'ns', rows, ...settings }) {
  const samples = await measure(rows, settings);
  const lines = rows.map(({ label, against = {}, target }, index) => {
    const ratios = Object.entries(against).map(([other, goal]) => {
      const theirs = samples[rows.findIndex((row) => row.label === other)];
      const ratio = median(samples[index].map((sample, round) => sample / theirs[round]));
      const judged = verdict(ratio, goal);
      return `${ratio.toFixed(2)}× ${other}${judged && ` (${judged})`}`;
    });
    if (target) ratios.unshift(verdict(median(samples[index]), target));
    return [label, summary(samples[index], unit), ratios.join('; ')];
  });
  printTable(title, ['', 'median (quartiles)', 'ratio (target)'], lines);
}
