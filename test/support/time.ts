import { VirtualTimeScheduler } from 'rxjs';

export class Clock extends VirtualTimeScheduler {
  advance(milliseconds) {
    const target = this.frame + milliseconds;
    this.maxFrames = target;
    this.flush();
    this.frame = target;
  }

  /** Time passes, and the timers are late. */
  skip(milliseconds) {
    this.frame += milliseconds;
  }

  get timers() {
    return this.actions.length;
  }
}

/** Lets promises run. */
export const settle = () => new Promise((resolve) => setImmediate(resolve));

export function deferred<T = any>() {
  let resolve!: (value?: any) => void, reject!: (error?: any) => void;
  const promise = new Promise<T>((...handlers) => ([resolve, reject] = handlers));
  return { promise, resolve, reject };
}

/** A dependency that takes this long on the clock, and stops when its signal aborts. */
export function sleep(clock: Clock, milliseconds, signal?: AbortSignal) {
  return new Promise((resolve, reject) => {
    const timer =
      milliseconds < Infinity ? clock.schedule(() => resolve('ok'), milliseconds) : null;
    signal?.addEventListener('abort', () => (timer?.unsubscribe(), reject(signal.reason)));
  });
}
