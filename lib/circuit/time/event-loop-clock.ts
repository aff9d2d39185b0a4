import type { Subscription } from 'rxjs';
import type { Config } from '../config.js';
import type { StallClock, Timers } from './clock.js';

/** Ticks within one timeout: a stall too short to miss one cannot make a call late. */
const TICKS = 10;
const SHORTEST_TICK_MS = 5;
const LONGEST_TICK_MS = 100;
/** Without a timeout, nothing else would end the ticking for a call that never ends. */
const LONGEST_WATCH_MS = 60_000;
/** A busy process lags by less all the time, and must still notice a hang. */
const SHORTEST_STALL_MS = 50;

/** Finds our own event loop's stalls, by a timer that ticks while calls are in flight. */
export class EventLoopClock implements StallClock {
  stalled = 0;
  latest = 0;
  private timer: Subscription | undefined = undefined;
  private due = 0;
  private interval = LONGEST_TICK_MS;
  private inFlight = 0;
  private lastStart = 0;
  /** The time limit of the latest call that `watch` was told of, and the end of them all. */
  private limit = Infinity;
  private watchUntil = 0;
  private readonly stalls: { readonly from: number; readonly to: number }[] = [];

  constructor(
    private readonly config: Config,
    private readonly timers: Timers & { readonly isReal: boolean },
    private readonly isBusy: () => boolean,
  ) {}

  get isTicking(): boolean {
    return this.timer?.closed === false;
  }

  /** Whoever reads it first after a stall, timer or call, brings `stalled` up to date. */
  now(): number {
    const now = this.timers.now();
    if (now > this.due + this.interval && this.isTicking) {
      this.stalled += now - this.due;
      this.stalls.push({ from: this.due, to: now });
      while (this.stalls[0].to < now - LONGEST_WATCH_MS) this.stalls.shift();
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

  /** Ticks while the circuit `isBusy`, for as long as a call with this time limit may run. Virtual time has no event loop. */
  watch(startedAt: number, limit: number): void {
    this.limit = limit;
    this.watchUntil = Math.max(this.watchUntil, startedAt + Math.min(limit, LONGEST_WATCH_MS));
    if (this.timer !== undefined || !this.timers.isReal) return;
    this.now();
    this.arm();
  }

  /** Whether stalls took so much of the time since then that a timeout says nothing of the dependency. */
  hasStalledSince(start: number): boolean {
    if (this.timer === undefined && this.stalls.length === 0) return false;
    const elapsed = this.now() - start;
    let stalled = 0;
    for (const { from, to } of this.stalls) stalled += Math.max(0, to - Math.max(from, start));
    return stalled > Math.max(SHORTEST_STALL_MS, elapsed / 4);
  }

  private arm(): void {
    const share = Math.round(
      Math.min(this.config.settings.timeLimit ?? Infinity, this.limit) / TICKS,
    );
    this.interval = Math.max(SHORTEST_TICK_MS, Math.min(share, LONGEST_TICK_MS));
    this.due = this.latest + this.interval;
    this.timer = this.timers.after(this.interval, this.tick.bind(this));
  }

  private tick(): void {
    const watch = this.config.settings.timeLimit ?? LONGEST_WATCH_MS;
    const isWatching = this.now() - this.lastStart < watch;
    this.timer = undefined;
    const isWatched = this.latest < this.watchUntil && this.timers.isReal && this.isBusy();
    if ((this.inFlight > 0 && isWatching) || isWatched) this.arm();
  }
}
