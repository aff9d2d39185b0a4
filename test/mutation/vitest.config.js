import { defineConfig } from 'vitest/config';
import main from '../../vitest.config.js';

// The tests that need no socket or child process: the score rests on these alone.
export default defineConfig({
  ...main,
  test: {
    setupFiles: main.test.setupFiles,
    include: ['test/{circuit,calls,options}/*.test.ts', 'test/nest/{events,module}.test.ts'],
    exclude: ['test/circuit/{classification,scheduler}.test.ts'],
    testTimeout: 30_000,
    isolate: false,
  },
});
