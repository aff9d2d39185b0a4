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
    const wait = this.sentAt + this.gap - performance.now();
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
