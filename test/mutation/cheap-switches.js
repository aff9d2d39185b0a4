/**
 * Stryker's switches count coverage and call a function at every expression, in every run. This
 * tests for the active mutant in place, and counts only while there is none.
 */
export const cheapSwitches = {
  name: 'cheap-switches',
  enforce: 'pre',
  transform(code, id) {
    if (!id.includes('/lib/') || !code.includes('stryMutAct_9fa48')) return null;
    const switched = code
      .replace(/stryMutAct_9fa48\(("\d+")\)/g, '(stryker.activeMutant === $1 && $&)')
      .replace(/stryCov_9fa48\("[\d", ]+\)/g, 'stryker.activeMutant === undefined && $&');
    return { code: `const stryker = (globalThis.__stryker__ ??= {}); ${switched}`, map: null };
  },
};
