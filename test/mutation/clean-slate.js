import { afterEach, inject, vi } from 'vitest';
import { switchOffAsyncContext } from '../support/async-context.js';

// This runs before each test file. The thread is reused, so what lasts is kept on `globalThis`.
const thread = (globalThis.mutationThread ??= { mutant: undefined });

// No mutant may meet the state that another left in the project's modules.
if (thread.mutant !== inject('activeMutant')) {
  thread.mutant = inject('activeMutant');
  globalThis.__stryker__.activeMutant = undefined;
}
// Nor may a file meet a deadline or a job that another left open.
vi.resetModules();

afterEach(switchOffAsyncContext);
