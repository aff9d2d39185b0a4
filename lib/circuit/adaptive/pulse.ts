import type { Subscription } from 'rxjs';
import type { Settings } from '../../options/settings.js';
import type { Environment } from '../environment.js';

/** Beats within one timeout: a stall too short to miss one cannot make a call late. */
const BEATS = 10;
const SHORTEST_BEAT_MS = 5;
const LONGEST_BEAT_MS = 100;
/** Without a timeout, nothing else would end the beating for a call that never ends. */
const LONGEST_WATCH_MS = 60_000;

/** Tells the time that our own event loop has lost, by a timer that beats while calls are running. */
export class Pulse {
  /** Milliseconds spent in stalls, ever. */
  lost = 0;
  /** The latest reading. While `isBeating`, it is at most a beat old. */
  latest = 0;
  private timer: Subscription | undefined = undefined;
  private due = Infinity;
  private beat = LONGEST_BEAT_MS;
  private running = 0;
  private lastStart = 0;

  constructor(
    private readonly owner: { readonly environment: Environment; readonly settings: Settings },
  ) {}

  get isBeating(): boolean {
    return this.timer !== undefined;
  }

  /** The scheduler's time. Whoever reads it first after a stall, timer or call, brings `lost` up to date. */
  now(): number {
    const now = this.owner.environment.scheduler.now();
    if (now > this.due + this.beat) {
      this.lost += now - this.due;
      this.due = now;
    }
    return (this.latest = now);
  }

  hold(now: number): void {
    this.running++;
    this.lastStart = now;
    if (this.timer === undefined) this.arm(now);
  }

  release(): void {
    this.running--;
  }

  cancelTimer(): void {
    this.timer?.unsubscribe();
    this.timer = undefined;
    this.due = Infinity;
  }

  private arm(now: number): void {
    const { environment, settings } = this.owner;
    if (environment.closed) return;
    const share = Math.round((settings.deadline ?? Infinity) / BEATS);
    this.beat = Math.max(SHORTEST_BEAT_MS, Math.min(share, LONGEST_BEAT_MS));
    this.due = now + this.beat;
    this.timer = environment.scheduler.schedule(this.onBeat.bind(this), this.beat);
  }

  private onBeat(): void {
    const now = this.now();
    const watch = this.owner.settings.deadline ?? LONGEST_WATCH_MS;
    this.cancelTimer();
    if (this.running > 0 && now - this.lastStart < watch) this.arm(now);
  }
}
