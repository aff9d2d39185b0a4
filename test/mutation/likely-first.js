import { BaseSequencer } from 'vitest/node';

const QUICKEST_FIRST = [/\/test\/circuit\//, /\/test\/options\//, /\/test\/calls\//, /./];
const cost = ({ moduleId }) => QUICKEST_FIRST.findIndex((pattern) => pattern.test(moduleId));

const failedAt = new Map();
const lastFailure = ({ moduleId }) => failedAt.get(moduleId) ?? 0;

export const failureNotes = {
  onTestCaseResult(test) {
    if (test.result().state === 'failed') failedAt.set(test.module.moduleId, performance.now());
  },
};

/** A run ends at its first failure, and the file that caught one mutant tends to catch the next. */
export class LikelyFirst extends BaseSequencer {
  sort(files) {
    return files.toSorted((a, b) => lastFailure(b) - lastFailure(a) || cost(a) - cost(b));
  }
}
