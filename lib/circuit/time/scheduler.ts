import { type SchedulerAction, type SchedulerLike, Subscription } from 'rxjs';

/** How far the wall clock may stray from the monotonic one before it counts as having been set. */
const JUMP_MS = 1000;

/** Real timers and the clock count milliseconds apart, so a timer can seem this early. */
const ROUNDING_MS = 2;

type Work<T> = (this: SchedulerAction<T>, state: T) => void;

const clock = { now: undefined as unknown, isReal: true };

/** `false` under a test's fake timers. */
export function isRealClock(): boolean {
  if (Date.now !== clock.now) {
    clock.now = Date.now;
    clock.isReal = String(Date.now).includes('[native code]');
  }
  return clock.isReal;
}

/** Returns what clears the timer, even after a test has swapped the global timers. */
export function startTimer(work: () => void, delay: number, keepsAlive: boolean): () => void {
  const timer = setTimeout(work, delay);
  // Some fake timers return a plain number.
  if (!keepsAlive) (timer as Partial<NodeJS.Timeout>).unref?.();
  return clearTimeout.bind(undefined, timer);
}

class TimerAction<T> extends Subscription implements SchedulerAction<T> {
  private clear: (() => void) | undefined;
  private state: T | undefined;
  private due = 0;

  constructor(
    private readonly scheduler: SystemScheduler,
    private readonly work: Work<T>,
    private readonly keepsAlive: boolean,
  ) {
    super(() => {
      this.clear?.();
      scheduler.pending.delete(this);
    });
  }

  schedule(state?: T, delay = 0): Subscription {
    if (this.closed) return this;
    this.due = this.scheduler.now() + delay;
    this.state = state;
    this.start(delay);
    this.scheduler.pending.add(this);
    return this;
  }

  restart(now: number): void {
    this.start(Math.max(0, this.due - now));
  }

  private start(delay: number): void {
    this.clear?.();
    this.clear = startTimer(this.fire.bind(this), Math.ceil(delay), this.keepsAlive);
  }

  private fire(): void {
    this.scheduler.pending.delete(this);
    this.scheduler.reach(this.due);
    this.work(this.state as T);
  }
}

/**
 * The default scheduler. Unlike RxJS's `asyncScheduler` it keeps the process alive only on request,
 * and its time never jumps. It follows `Date.now()`, the one clock that all fake timers replace, and checks
 * each step against the monotonic clock.
 */
export class SystemScheduler implements SchedulerLike {
  readonly pending = new Set<{ restart(now: number): void }>();
  private timers: unknown = setTimeout;
  private wall = Date.now();
  private monotonic = performance.now();
  private time = this.wall;
  private reached = this.wall;

  now(): number {
    const wall = Date.now();
    if (wall !== this.wall) this.advance(wall);
    const now = Math.max(this.time, this.reached);
    if (setTimeout !== this.timers) this.moveTimers(now);
    return now;
  }

  schedule<T>(work: Work<T>, delay = 0, state?: T): Subscription {
    return new TimerAction(this, work, false).schedule(state, delay);
  }

  scheduleAwaited(work: () => void, delay: number): Subscription {
    return new TimerAction(this, work, true).schedule(undefined, delay);
  }

  /** A timer that fired proves its time has come, even where only `setTimeout` is faked. */
  reach(due: number): void {
    this.reached = Math.max(this.now(), due);
    // Adding up the roundings would make time run fast.
    if (due - this.time > ROUNDING_MS) this.time = due;
  }

  /** A test has installed or removed fake timers. Later calls may rely on a timer set before that. */
  private moveTimers(now: number): void {
    this.timers = setTimeout;
    for (const action of this.pending) action.restart(now);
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
