import { AsyncLocalStorage } from 'node:async_hooks';

// On `globalThis`, since this module is loaded anew in a worker that is reused.
const storages = (globalThis.usedStorages ??= trackStorages());

function trackStorages() {
  const used = new Set();
  for (const name of ['run', 'enterWith']) {
    const original = AsyncLocalStorage.prototype[name];
    AsyncLocalStorage.prototype[name] = function (...args) {
      used.add(this);
      return original.apply(this, args);
    };
  }
  return used;
}

/** Each storage that a test leaves on slows every later promise. */
export function switchOffAsyncContext() {
  for (const storage of storages) storage.disable();
  storages.clear();
}
