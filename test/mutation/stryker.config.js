export default {
  testRunner: 'vitest',
  vitest: { configFile: 'test/mutation/vitest.config.js', related: false },
  appendPlugins: ['./test/mutation/sample.js'],
  checkers: process.env.SAMPLE ? ['sample'] : [],
  mutate: [
    'lib/circuit/{breaker,key-table,linked-list,open-interval,partition,phase,retry-budget,snapshot,state-machine}.ts',
    'lib/circuit/time/{event-loop-clock,timer-queue}.ts',
    'lib/circuit/{adaptive,admission,bulkhead,policies}/*.ts',
    'lib/{calls,interop}/**/*.ts',
  ],
  ignorePatterns: ['dist', 'reports', 'test/bench/peers'],
  disableTypeChecks: false,
  // More than the cores of a small machine, since a mutant that hangs a test leaves its core idle.
  concurrency: 3,
  incremental: !process.env.SAMPLE,
  ignoreStatic: true,
  timeoutMS: 3000,
  reporters: ['clear-text', 'json', 'progress-append-only'],
  clearTextReporter: { reportTests: false, logTests: false, allowColor: false },
  thresholds: { high: 95, low: 90, break: 90 },
};
