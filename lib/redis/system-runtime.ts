import type { Runtime } from '../fleet/runtime.js';

export const SYSTEM_RUNTIME: Runtime = {
  now: () => performance.now(),
  after(milliseconds, work, keepsAlive) {
    const timer = setTimeout(work, milliseconds);
    if (!keepsAlive) timer.unref();
    return () => {
      clearTimeout(timer);
    };
  },
  soon(work) {
    const immediate = setImmediate(work);
    return () => {
      clearImmediate(immediate);
    };
  },
  random: () => Math.random(),
};
