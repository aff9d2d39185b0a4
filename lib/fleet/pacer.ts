import type { Urgency } from './link.js';

/** The least time between two requests. It caps the load on the store at any rate of calls. */
const GAP_MS: Record<Urgency, number> = { now: 0, soon: 20, later: 100 };

/**
 * Spaces one circuit's requests, and keeps at most one in flight. It paces a network, so it runs on
 * real time whatever the circuit's scheduler is.
 */
export class Pacer {
  private gap = Infinity;
  private sentAt = -Infinity;
  private pausedUntil = -Infinity;
  private inFlight: Promise<void> | undefined;
  private cancel: (() => void) | undefined;
  private stopped = false;

  /** `send` must not reject. */
  constructor(private readonly send: () => Promise<void> | undefined) {}

  request(urgency: Urgency): void {
    if (GAP_MS[urgency] >= this.gap) return;
    this.gap = GAP_MS[urgency];
    this.schedule();
  }

  /** Holds back all but urgent requests. */
  pause(milliseconds: number): void {
    this.pausedUntil = performance.now() + milliseconds;
  }

  /** Sends one last time, without a gap. */
  async stop(): Promise<void> {
    this.stopped = true;
    this.cancel?.();
    await this.inFlight;
    await this.send();
  }

  private schedule(): void {
    if (this.stopped || this.inFlight || this.gap === Infinity) return;
    this.cancel?.();
    const due = this.gap === 0 ? 0 : Math.max(this.sentAt + this.gap, this.pausedUntil);
    const wait = due - performance.now();
    if (wait > 0) {
      // Looks again, since timers can fire a little early.
      const timer = setTimeout(this.schedule.bind(this), Math.ceil(wait)).unref();
      this.cancel = (): void => {
        clearTimeout(timer);
      };
    } else {
      const immediate = setImmediate(this.fire.bind(this));
      this.cancel = (): void => {
        clearImmediate(immediate);
      };
    }
  }

  private fire(): void {
    this.gap = Infinity;
    this.inFlight = this.send()?.then(() => {
      this.inFlight = undefined;
      this.schedule();
    });
    if (this.inFlight) this.sentAt = performance.now();
  }
}
