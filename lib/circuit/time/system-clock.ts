/** How far the wall clock may stray from the monotonic one before it counts as having been set. */
const JUMP_MS = 1000;

/** Real timers and the clock count milliseconds apart, so a timer can seem this early. */
const ROUNDING_MS = 2;

const clock = { now: undefined as unknown, isReal: true };

/** `false` under a test's fake timers. */
export function isRealClock(): boolean {
  if (Date.now !== clock.now) {
    clock.now = Date.now;
    clock.isReal = String(Date.now).includes('[native code]');
  }
  return clock.isReal;
}

/**
 * The default source of time, which never jumps. It follows `Date.now()`, the one clock that all
 * fake timers replace, and checks each step against the monotonic clock.
 */
export class SystemClock {
  /** For each timer that is set, what sets it anew. */
  private readonly pending = new Set<(now: number) => void>();
  private timers: unknown = setTimeout;
  private wall = Date.now();
  private monotonic = performance.now();
  private time = this.wall;
  private reached = this.wall;

  now(): number {
    const wall = Date.now();
    if (wall !== this.wall) this.advance(wall);
    const now = Math.max(this.time, this.reached);
    if (setTimeout === this.timers) return now;
    // A test has installed or removed fake timers. Later calls may rely on a timer set before that.
    this.timers = setTimeout;
    for (const restart of this.pending) restart(now);
    return now;
  }

  /** Returns what clears the timer, even after a test has swapped the global timers. */
  after(delay: number, work: () => void, keepsAlive: boolean): () => void {
    const start = this.now();
    let clear: (() => void) | undefined;
    const fire = (): void => {
      this.pending.delete(restart);
      this.reach(start + delay);
      work();
    };
    const restart = (now: number): void => {
      clear?.();
      const timer = setTimeout(fire, Math.ceil(Math.max(0, delay - (now - start))));
      // Some fake timers return a plain number.
      if (!keepsAlive) (timer as Partial<NodeJS.Timeout>).unref?.();
      clear = clearTimeout.bind(undefined, timer);
    };
    restart(start);
    this.pending.add(restart);
    return () => {
      clear?.();
      this.pending.delete(restart);
    };
  }

  /** A timer that fired proves its time has come, even where only `setTimeout` is faked. */
  private reach(due: number): void {
    this.reached = Math.max(this.now(), due);
    // Adding up the roundings would make time run fast.
    if (due - this.time > ROUNDING_MS) this.time = due;
  }

  private advance(wall: number): void {
    const monotonic = performance.now();
    const step = wall - this.wall;
    const elapsed = Math.max(0, Math.round(monotonic - this.monotonic));
    const setBack = step < 0 || step < elapsed - JUMP_MS;
    const setForward = step > elapsed + JUMP_MS && isRealClock();
    this.time += setBack || setForward ? elapsed : step;
    this.wall = wall;
    this.monotonic = monotonic;
  }
}
