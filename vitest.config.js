import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { PATIENCE_MS } from './test/support/patience.ts';
import { sharedWorkers, SharingLast } from './test/support/shared-workers.js';
import tsconfig from './tsconfig.json' with { type: 'json' };

// Tests import the package by name, as users do, and get its source.
const alias = Object.entries(tsconfig.compilerOptions.paths).map(([name, [source]]) => ({
  find: new RegExp(`^${name}$`),
  replacement: fileURLToPath(new URL(source, import.meta.url)),
}));

export default defineConfig({
  resolve: { alias },
  oxc: { decorator: { legacy: true, emitDecoratorMetadata: true } },
  test: {
    setupFiles: ['test/support/setup.ts'],
    // Well above PATIENCE_MS: these end a test that hangs, and must not end one on a busy machine.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    // Not by vi.setConfig, whose reset would give a reused worker an earlier run's choice of tests.
    expect: { poll: { timeout: PATIENCE_MS } },
    // Vitest would leave a core idle, and many tests wait for a server or a child process.
    maxWorkers: availableParallelism() + 1,
    sequence: { sequencer: SharingLast },
    // The tests make much short-lived garbage, and no core is spare for the collector's threads.
    execArgv: ['--min-semi-space-size=32', '--max-semi-space-size=32', '--single-threaded-gc'],
    projects: [
      {
        extends: true,
        test: {
          name: 'main',
          pool: sharedWorkers,
          isolate: false,
          setupFiles: ['test/support/clean-slate.js'],
          globalSetup: 'test/support/missing-programs.ts',
          include: ['test/**/*.test.ts'],
          exclude: ['test/{clients,package}/**', '**/node_modules/**'],
        },
      },
      {
        extends: true,
        test: {
          name: 'clients',
          include: ['test/clients/*.test.ts'],
        },
      },
      {
        extends: true,
        test: {
          name: 'package',
          include: ['test/package/*.test.ts'],
          testTimeout: 600_000,
          hookTimeout: 600_000,
        },
      },
    ],
  },
});
