import { defineConfig } from 'vitest/config';
import main from '../../vitest.config.js';
import { cheapSwitches } from './cheap-switches.js';
import { hangWatch, lastingWorker } from './lasting-worker.js';
import { failureNotes, LikelyFirst } from './likely-first.js';

// Only the quick tests, since each runs hundreds of times. The score rests on these alone.
export default defineConfig({
  ...main,
  plugins: [cheapSwitches, lastingWorker],
  test: {
    setupFiles: ['test/mutation/clean-slate.js', ...main.test.setupFiles],
    include: [
      'test/{circuit,calls,options}/**/*.test.ts',
      'test/nest/{adaptive,events,module,waiting,whole-class}.test.ts',
    ],
    exclude: [
      'test/circuit/{classification,memory,model,model-adaptive,model-waiting,scheduler}.test.ts',
      'test/circuit/adaptive/{alone,healthy,overload,traffic}.test.ts',
      'test/circuit/{quota,background/*}.test.ts',
      'test/calls/{processes,transparency}.test.ts',
    ],
    testTimeout: 20_000,
    isolate: false,
    reporters: [failureNotes, hangWatch],
    sequence: { sequencer: LikelyFirst },
  },
});
