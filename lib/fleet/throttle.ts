import type { Cancel, Runtime } from './runtime.js';

export type Urgency = 'now' | 'soon' | 'later';

/** The least time between two requests. It caps the load on the store at any rate of calls. */
const GAP_MS: Record<Urgency, number> = { now: 0, soon: 20, later: 100 };

/** Spaces one circuit's requests, and keeps at most one in flight. */
export class Throttle {
  private gap = Infinity;
  private sentAt = -Infinity;
  private pausedUntil = -Infinity;
  private inFlight: Promise<void> | undefined;
  private cancel: Cancel | undefined;
  private stopped = false;

  /** `send` must not reject. */
  constructor(
    private readonly runtime: Runtime,
    private readonly send: () => Promise<void> | undefined,
  ) {}

  get isBusy(): boolean {
    return this.inFlight !== undefined || this.gap === 0;
  }

  request(urgency: Urgency): void {
    if (GAP_MS[urgency] >= this.gap) return;
    this.gap = GAP_MS[urgency];
    this.schedule();
  }

  /** Holds back all but urgent requests. */
  pause(milliseconds: number): void {
    this.pausedUntil = this.runtime.now() + milliseconds;
  }

  /** Resolves when nothing is in flight or urgent. */
  async settled(): Promise<void> {
    while (this.isBusy && !this.stopped) {
      await (this.inFlight ?? new Promise<void>((resolve) => this.runtime.soon(resolve)));
    }
  }

  stop(): void {
    this.stopped = true;
    this.cancel?.();
  }

  private schedule(): void {
    if (this.stopped || this.inFlight || this.gap === Infinity) return;
    const { runtime } = this;
    this.cancel?.();
    const due = this.gap === 0 ? -Infinity : Math.max(this.sentAt + this.gap, this.pausedUntil);
    const wait = due - runtime.now();
    // Looks again after a wait, since timers can fire a little early.
    this.cancel =
      wait > 0
        ? runtime.after(Math.ceil(wait), this.schedule.bind(this))
        : runtime.soon(this.fire.bind(this));
  }

  private fire(): void {
    this.gap = Infinity;
    this.inFlight = this.send()?.then(() => {
      this.inFlight = undefined;
      this.schedule();
    });
    if (this.inFlight) this.sentAt = this.runtime.now();
  }
}
