import { defineConfig } from 'vitest/config';
import main from '../../vitest.config.js';

// Only the quick tests, since each runs hundreds of times. The score rests on these alone.
export default defineConfig({
  ...main,
  test: {
    setupFiles: main.test.setupFiles,
    include: [
      'test/{circuit,calls,options}/*.test.ts',
      'test/nest/{adaptive,events,module,whole-class}.test.ts',
    ],
    exclude: [
      'test/circuit/{classification,memory,model,model-waiting,scheduler}.test.ts',
      'test/calls/{processes,transparency}.test.ts',
    ],
    testTimeout: 2000,
    isolate: false,
  },
});
