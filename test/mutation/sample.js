import { chance } from '../bench/scenarios/chance.js';

const share = Number(process.env.SAMPLE);

/** With SAMPLE=0.2, a seeded fifth of the mutants is run. Stryker leaves "errors" out of its score. */
const checker = {
  async init() {
    if (!(share > 0 && share <= 1)) throw new Error('SAMPLE is a share, such as 0.2.');
  },
  async check(mutants) {
    const verdictOn = (id) =>
      chance('mutant', id).next() < share
        ? { status: 'passed' }
        : { status: 'compileError', reason: 'Not in the sample' };
    return Object.fromEntries(mutants.map(({ id }) => [id, verdictOn(id)]));
  },
};

export const strykerPlugins = [{ kind: 'Checker', name: 'sample', factory: () => checker }];
