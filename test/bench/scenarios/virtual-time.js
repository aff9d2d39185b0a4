const EPOCH = Date.UTC(2030, 0, 1);
/** No run lasts this long. */
const HORIZON = 500_000;

class Timer {
  constructor(work, period) {
    this.work = work;
    this.period = period;
  }

  unref() {
    return this;
  }
}

/** Resolves once every promise callback that is due has run. */
const promisesDone = () =>
  new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));

/** A clock of whole milliseconds that stands in for the process's own, so subjects run unchanged. */
export class VirtualTime {
  now = 0;
  #due = Array(HORIZON);

  after(delay, work, period) {
    return this.#file(new Timer(work, period), delay);
  }

  async runUntil(end) {
    for (; this.now < end; this.now++) {
      if (this.#tick()) await promisesDone();
    }
  }

  #tick() {
    const timers = this.#due[this.now];
    if (timers === undefined) return false;
    this.#due[this.now] = undefined;
    for (const timer of timers) {
      if (timer.work && timer.period) this.#file(timer, timer.period);
      timer.work?.();
    }
    return true;
  }

  /** Replaces the timers, clocks and `Math.random` while `work` runs. */
  async standIn(random, work) {
    const cancel = (timer) => timer && (timer.work = undefined);
    const replacements = [
      [globalThis, 'setTimeout', (run, delay) => this.after(delay, run)],
      [globalThis, 'setInterval', (run, period) => this.after(period, run, period)],
      [globalThis, 'clearTimeout', cancel],
      [globalThis, 'clearInterval', cancel],
      // Bound, so that it passes for the real clock and circuits share timers as in production.
      [Date, 'now', (() => EPOCH + this.now).bind(undefined)],
      [performance, 'now', () => this.now],
      [Math, 'random', random],
    ];
    const originals = replacements.map(([holder, name]) => [holder, name, holder[name]]);
    for (const [holder, name, value] of replacements) holder[name] = value;
    try {
      return await work();
    } finally {
      for (const [holder, name, value] of originals) holder[name] = value;
    }
  }

  #file(timer, delay) {
    const at = this.now + Math.max(1, Math.round(delay || 0));
    if (at < HORIZON) (this.#due[at] ??= []).push(timer);
    return timer;
  }
}
