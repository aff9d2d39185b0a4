import { namesOf, spread, sum } from './scores.js';

export const STEADY_ERRORS = '5 % of errors';
/** Neither an outage nor an overload: here retries do good, and the budget alone bounds them. */
const PARTIAL_FAILURE = 'a quarter fail';
export const OUTAGES_AND_OVERLOADS = namesOf('trouble').filter((name) => name !== PARTIAL_FAILURE);
export const RETRIED = [STEADY_ERRORS, ...namesOf('trouble')];

export const TARGETS = { errorShare: 0.001, loadRatio: 1.1 };

/** The spread of the runs' ratios, and the ratio of their sums, where busy runs weigh most. */
function ratios(runs, above, below) {
  return {
    // A blip can pass between two calls of a quiet run.
    ...spread(runs.filter((run) => below(run) > 0).map((run) => above(run) / below(run))),
    pooled: sum(runs.map(above)) / sum(runs.map(below)),
  };
}

/** Each run is one subject's `{ retrying }`. */
export const errorShare = (runs) =>
  ratios(
    runs,
    ({ retrying }) => retrying.errors,
    ({ retrying }) => retrying.offered,
  );

/** Each run is one subject's `{ retrying, plain }`. */
export const loadRatio = (runs) =>
  ratios(
    runs,
    ({ retrying }) => retrying.reached,
    ({ plain }) => plain.reached,
  );
