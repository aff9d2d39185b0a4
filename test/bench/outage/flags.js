import { parseArgs } from 'node:util';
import { BREAKERS } from './breakers.js';
import { TRIALS } from './trials.js';

const [ALL_TRIALS, ALL_BREAKERS] = [Object.keys(TRIALS), Object.keys(BREAKERS)];
const quoted = (names) => names.map((name) => `'${name}'`).join(' ');

export const USAGE = `Usage: npm run bench:outage -- [flags] [trials] [breakers]
  --runs      how often to run each (default 3)
  --together  how many breakers run side by side (default 4)
  trials      ${quoted(ALL_TRIALS)}
  breakers    ${quoted(ALL_BREAKERS)}
Naming only some trials or breakers leaves the pictures as they are.`;

function readCount(flag, text) {
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new Error(`--${flag} cannot be "${text}". Give a whole number from 1.`);
}

export function readFlags(args) {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      runs: { type: 'string', default: '3' },
      together: { type: 'string', default: '4' },
      help: { type: 'boolean', short: 'h' },
    },
  });
  const unknown = positionals.find((name) => ![...ALL_TRIALS, ...ALL_BREAKERS].includes(name));
  if (unknown !== undefined) throw new Error(`There is no trial or breaker "${unknown}".`);
  const [trials, breakers] = [ALL_TRIALS, ALL_BREAKERS].map((all) => {
    const named = all.filter((name) => positionals.includes(name));
    return named.length > 0 ? named : all;
  });
  return {
    help: values.help,
    runs: readCount('runs', values.runs),
    together: readCount('together', values.together),
    trials,
    breakers,
    isPartial: trials.length < ALL_TRIALS.length || breakers.length < ALL_BREAKERS.length,
  };
}
