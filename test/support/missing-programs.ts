import { findProgram, PROGRAMS } from './programs.js';

/** Says which tests are skipped, and how to get them. With NO_SKIPS set, fails instead. */
export default function setup() {
  const notes = Object.entries(PROGRAMS)
    .filter(([name]) => !findProgram(name))
    .map(
      ([name, { tests, from }]) =>
        `Skipped the ${tests} tests: ${name} is not on the PATH. To get it: apt-get install ${from}`,
    );
  if (notes.length > 0 && process.env.NO_SKIPS) throw new Error(notes.join('\n'));
  return () => {
    for (const note of notes) console.warn(note);
  };
}
