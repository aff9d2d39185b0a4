import { AsyncLocalStorage } from 'node:async_hooks';
import { afterEach, inject, vi } from 'vitest';

// This runs before each test file. The thread is reused, so what lasts is kept on `globalThis`.
const thread = (globalThis.mutationThread ??= { mutant: undefined, storages: trackStorages() });

function trackStorages() {
  const storages = new Set();
  for (const name of ['run', 'enterWith']) {
    const original = AsyncLocalStorage.prototype[name];
    AsyncLocalStorage.prototype[name] = function (...args) {
      storages.add(this);
      return original.apply(this, args);
    };
  }
  return storages;
}

// No mutant may meet the state that another left in the project's modules.
if (thread.mutant !== inject('activeMutant')) {
  thread.mutant = inject('activeMutant');
  globalThis.__stryker__.activeMutant = undefined;
  vi.resetModules();
}

// Each storage that a test leaves on slows every later promise.
afterEach(() => {
  for (const storage of thread.storages) storage.disable();
  thread.storages.clear();
});
