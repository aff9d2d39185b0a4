// Plain JavaScript, so that a child process can load it too.
import { syncBuiltinESMExports } from 'node:module';
import promises from 'node:timers/promises';

/**
 * Replaces this process's timers and clocks, and leaves sockets and `setImmediate` real. Unlike
 * Vitest's fake timers they work outside Vitest, and `expect.poll` does not move them.
 */
export function useVirtualTimers(wall = Date.now()) {
  const real = { setTimeout, setInterval, clearTimeout, clearInterval };
  const [realNow, realSleep] = [Date.now, promises.setTimeout];
  const monotonic = Math.ceil(performance.now());
  const pending = new Set();
  let now = 0;

  class Timer {
    constructor(work, delay, repeats) {
      Object.assign(this, { work, delay: Math.max(1, Math.trunc(delay) || 0), repeats });
      this.refresh();
    }

    refresh() {
      this.due = now + this.delay;
      pending.add(this);
      return this;
    }

    // No virtual timer keeps the process alive.
    ref = () => this;
    unref = () => this;
  }

  const starter =
    (repeats) =>
    (work, delay, ...args) =>
      new Timer(() => work(...args), delay, repeats);
  const clear = (timer) =>
    void (timer instanceof Timer ? pending.delete(timer) : real.clearTimeout(timer));

  Object.assign(globalThis, {
    setTimeout: starter(false),
    setInterval: starter(true),
    clearTimeout: clear,
    clearInterval: clear,
  });
  Date.now = () => wall + now;
  performance.now = () => monotonic + now;
  promises.setTimeout = (delay, value) => new Promise((wake) => setTimeout(wake, delay, value));
  syncBuiltinESMExports();

  return {
    /**
     * Moves the clocks on, and waits for `settle` before each step and after the last.
     * @param {number} milliseconds
     * @param {() => Promise<unknown>} settle
     */
    async pass(milliseconds, settle) {
      const end = now + milliseconds;
      for (await settle(); now < end; await settle()) {
        now = [...pending].reduce((first, { due }) => Math.min(first, due), end);
        for (const timer of pending) {
          if (timer.due > now) continue;
          if (timer.repeats) timer.refresh();
          else pending.delete(timer);
          timer.work();
        }
      }
    },

    restore() {
      Object.assign(globalThis, real);
      Date.now = realNow;
      delete performance.now;
      promises.setTimeout = realSleep;
      syncBuiltinESMExports();
    },
  };
}
