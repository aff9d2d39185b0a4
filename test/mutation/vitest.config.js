import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';
import main from '../../vitest.config.js';

// The quickest files first, since a run ends at its first failure. The module's are last because a
// start-up that fails there leaves an application that later tests' instances would join.
const ORDER = [
  /circuit\/(?!adaptive)/,
  /options\//,
  /calls\//,
  /adaptive/,
  /nest\/(?!module)/,
  /./,
];
const rank = ({ moduleId }) =>
  ORDER.findIndex((pattern) => pattern.test(moduleId.split('/test/').at(-1)));

class QuickestFirst extends BaseSequencer {
  sort(files) {
    return files.toSorted((a, b) => rank(a) - rank(b) || a.moduleId.localeCompare(b.moduleId));
  }
}

// Only the quick tests, since each runs hundreds of times. The score rests on these alone.
export default defineConfig({
  ...main,
  test: {
    setupFiles: main.test.setupFiles,
    include: [
      'test/{circuit,calls,options}/*.test.ts',
      'test/nest/{adaptive,events,module,waiting,whole-class}.test.ts',
    ],
    exclude: [
      'test/circuit/{classification,memory,model,model-waiting,scheduler}.test.ts',
      'test/calls/{processes,transparency}.test.ts',
    ],
    testTimeout: 2000,
    isolate: false,
    sequence: { sequencer: QuickestFirst },
  },
});
