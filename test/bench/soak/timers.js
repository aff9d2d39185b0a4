// Unreferenced timers show in none of Node's own lists, so they are counted here.
export const timers = new Set();
const real = { setTimeout, clearTimeout };
globalThis.setTimeout = (work, delay) => {
  const timer = real.setTimeout(() => (timers.delete(timer), work()), delay);
  timers.add(timer);
  return timer;
};
globalThis.clearTimeout = (timer) => (timers.delete(timer), real.clearTimeout(timer));

/** A wait that is not counted. */
export const sleep = (delay) => new Promise((resolve) => real.setTimeout(resolve, delay));
