import { type SchedulerAction, type SchedulerLike, Subscription } from 'rxjs';

/** How far the wall clock may stray from the monotonic one before it counts as having been set. */
const JUMP_MS = 1000;

/** Real timers and the clock count milliseconds apart, so a timer can seem this early. */
const ROUNDING_MS = 2;

type Work<T> = (this: SchedulerAction<T>, state: T) => void;

const isRealClock = (): boolean => String(Date.now).includes('[native code]');

class TimerAction<T> extends Subscription implements SchedulerAction<T> {
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly scheduler: SystemScheduler,
    private readonly work: Work<T>,
    private readonly keepsAlive: boolean,
  ) {
    super(() => {
      clearTimeout(this.timer);
    });
  }

  schedule(state?: T, delay = 0): Subscription {
    if (this.closed) return this;
    clearTimeout(this.timer);
    const due = this.scheduler.now() + delay;
    this.timer = setTimeout(() => {
      this.scheduler.reach(due);
      this.work(state as T);
    }, Math.ceil(delay));
    // Some fake timers return a plain number.
    if (!this.keepsAlive) (this.timer as Partial<NodeJS.Timeout>).unref?.();
    return this;
  }
}

/**
 * The default scheduler. Unlike RxJS's `asyncScheduler` it keeps the process alive only on request,
 * and its time never jumps. It follows `Date.now()`, the one clock that all fake timers replace, and checks
 * each step against the monotonic clock.
 */
export class SystemScheduler implements SchedulerLike {
  private wall = Date.now();
  private monotonic = performance.now();
  private time = this.wall;
  private reached = this.wall;

  now(): number {
    const wall = Date.now();
    if (wall !== this.wall) this.advance(wall);
    return Math.max(this.time, this.reached);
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
