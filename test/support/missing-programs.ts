import { describeMissing, findProgram, type Program } from './programs.js';
import { REDIS_PROGRAM } from './redis-server.js';

/** The main suite can do without these. */
const OPTIONAL = {
  Redis: REDIS_PROGRAM,
  browser: 'chromium',
  nginx: 'nginx',
  Grafana: 'prometheus',
  promtool: 'promtool',
};

/** Says which tests are skipped, and how to get them. With NO_SKIPS set, fails instead. */
export default function setup() {
  const notes = Object.entries(OPTIONAL as Record<string, Program>)
    .filter(([, name]) => !findProgram(name))
    .map(([tests, name]) => `Skipped the ${tests} tests: ${describeMissing(name)}`);
  if (notes.length > 0 && process.env.NO_SKIPS) throw new Error(notes.join('\n'));
  return () => {
    for (const note of notes) console.warn(note);
  };
}
