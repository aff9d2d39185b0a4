export type Cancel = () => void;

/**
 * The fleet's only source of time and chance, so that a simulation can drive it. It paces a network,
 * and is not the circuits' scheduler, which a test may stop.
 */
export interface Runtime {
  /** Milliseconds that never go back. */
  now(): number;
  /** Waits without keeping the process alive, unless told to. */
  after(milliseconds: number, work: () => void, keepsAlive?: boolean): Cancel;
  /** Runs once waiting input has been read. */
  soon(work: () => void): Cancel;
  /** From 0 up to 1. */
  random(): number;
}

/** Waits for `work`, which must not reject, but no longer than given. */
export function atMost(
  runtime: Runtime,
  milliseconds: number,
  work: Promise<unknown>,
): Promise<void> {
  return new Promise((resolve) => {
    const cancel = runtime.after(milliseconds, resolve, true);
    void work.then(() => {
      cancel();
      resolve();
    });
  });
}

/** After a stall of this process the answer may already be waiting, so input gets a turn first. */
export function whenOverdue(runtime: Runtime, milliseconds: number, work: () => void): Cancel {
  let cancel = runtime.after(milliseconds, () => {
    cancel = runtime.soon(work);
  });
  return () => {
    cancel();
  };
}
