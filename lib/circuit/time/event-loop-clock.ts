import type { Subscription } from 'rxjs';
import type { Config } from '../config.js';
import type { StallClock, Timers } from './clock.js';

/** Ticks within one timeout: a stall too short to miss one cannot make a call late. */
const TICKS = 10;
const SHORTEST_TICK_MS = 5;
const LONGEST_TICK_MS = 100;
/** Without a timeout, nothing else would end the ticking for a call that never ends. */
const LONGEST_WATCH_MS = 60_000;

/** Finds our own event loop's stalls, by a timer that ticks while calls are in flight. */
export class EventLoopClock implements StallClock {
  stalled = 0;
  latest = 0;
  private timer: Subscription | undefined = undefined;
  private due = 0;
  private interval = LONGEST_TICK_MS;
  private inFlight = 0;
  private lastStart = 0;

  constructor(
    private readonly config: Config,
    private readonly timers: Timers,
  ) {}

  get isTicking(): boolean {
    return this.timer?.closed === false;
  }

  /** Whoever reads it first after a stall, timer or call, brings `stalled` up to date. */
  now(): number {
    const now = this.timers.now();
    if (now > this.due + this.interval && this.isTicking) {
      this.stalled += now - this.due;
      this.due = now;
    }
    return (this.latest = now);
  }

  callStarted(): void {
    this.inFlight++;
    this.lastStart = this.latest;
    if (this.timer === undefined) this.arm();
  }

  callStopped(): void {
    this.inFlight--;
  }

  private arm(): void {
    const share = Math.round((this.config.settings.deadline ?? Infinity) / TICKS);
    this.interval = Math.max(SHORTEST_TICK_MS, Math.min(share, LONGEST_TICK_MS));
    this.due = this.latest + this.interval;
    this.timer = this.timers.after(this.interval, this.tick.bind(this));
  }

  private tick(): void {
    const watch = this.config.settings.deadline ?? LONGEST_WATCH_MS;
    const isWatching = this.now() - this.lastStart < watch;
    this.timer = undefined;
    if (this.inFlight > 0 && isWatching) this.arm();
  }
}
