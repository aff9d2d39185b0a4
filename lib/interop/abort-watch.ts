export interface AbortListener {
  aborted(): void;
}

/**
 * One listener on a signal for all the calls that share it. Node warns of a leak at the eleventh,
 * and takes time in proportion to their number to add or remove one.
 */
class AbortWatch {
  readonly listeners = new Set<AbortListener>();

  /** A function, since polyfilled signals take no object with `handleEvent`. */
  readonly onAbort = (): void => {
    for (const listener of this.listeners) listener.aborted();
  };
}

const watches = new WeakMap<AbortSignal, AbortWatch>();

export function watchAbort(signal: AbortSignal, listener: AbortListener): void {
  let watch = watches.get(signal);
  if (watch === undefined) watches.set(signal, (watch = new AbortWatch()));
  if (watch.listeners.size === 0) signal.addEventListener('abort', watch.onAbort);
  watch.listeners.add(listener);
}

export function unwatchAbort(signal: AbortSignal, listener: AbortListener): void {
  const watch = watches.get(signal);
  if (watch?.listeners.delete(listener) && watch.listeners.size === 0) {
    (signal as Partial<AbortSignal>).removeEventListener?.('abort', watch.onAbort);
  }
}
