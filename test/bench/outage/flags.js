import { parseArgs } from 'node:util';
import { BREAKERS } from './breakers.js';
import { MODEL_TRIALS, TRIALS } from './trials.js';

const [ALL_TRIALS, ALL_BREAKERS] = [Object.keys(TRIALS), Object.keys(BREAKERS)];
const quoted = (names) => names.map((name) => `'${name}'`).join(' ');

export const USAGE = `Usage: npm run bench:outage -- [flags] [trials] [breakers]
  --runs      how often to run each (default 3)
  --together  how many breakers run side by side (default 4, and 5 on a real server)
  --seed      of the first run's arrivals at a real server; each run takes the next (default 1000)
  trials      ${quoted(ALL_TRIALS)}
  breakers    ${quoted(ALL_BREAKERS)}
Unless breakers are named, the real servers meet ${quoted(TRIALS.postgres.breakers)}.
The pictures are drawn only when both models have run with every breaker.`;

function readCount(flag, text) {
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new Error(`--${flag} cannot be "${text}". Give a whole number from 1.`);
}

/** Dealt out in turn, so that the heats get like shares of the busier breakers. */
function heatsOf(breakers, together) {
  const count = Math.ceil(breakers.length / together);
  return Array.from({ length: count }, (_, heat) =>
    breakers.filter((_, index) => index % count === heat),
  );
}

export function readFlags(args) {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      runs: { type: 'string', default: '3' },
      together: { type: 'string' },
      seed: { type: 'string', default: '1000' },
      help: { type: 'boolean', short: 'h' },
    },
  });
  const unknown = positionals.find((name) => ![...ALL_TRIALS, ...ALL_BREAKERS].includes(name));
  if (unknown !== undefined) throw new Error(`There is no trial or breaker "${unknown}".`);
  const namedOr = (usual, all) => {
    const named = all.filter((name) => positionals.includes(name));
    return named.length > 0 ? named : usual;
  };
  const trials = namedOr(ALL_TRIALS, ALL_TRIALS);
  const breakers = namedOr(
    ALL_BREAKERS.filter((name) => trials.some((trial) => TRIALS[trial].breakers.includes(name))),
    ALL_BREAKERS,
  );
  const heatsIn = (trial) =>
    heatsOf(
      namedOr(trial.breakers, ALL_BREAKERS),
      readCount('together', values.together ?? trial.together),
    );
  return {
    help: values.help,
    runs: readCount('runs', values.runs),
    seed: readCount('seed', values.seed),
    trials,
    breakers,
    heats: Object.fromEntries(trials.map((trial) => [trial, heatsIn(TRIALS[trial])])),
    isPartial:
      Object.keys(MODEL_TRIALS).some((trial) => !trials.includes(trial)) ||
      breakers.length < ALL_BREAKERS.length,
  };
}
