import type { Subscription } from 'rxjs';
import type { Environment } from '../environment.js';

const FIRST_MS = 60_000;
/** The warnings come at doubling times, and end once a day has passed. */
const LAST_MS = 86_400_000;

/** Lasts while background calls wait. It keeps a script from exiting, and tells when they get nowhere. */
export class Standstill {
  private readonly hold: Subscription;
  private timer: Subscription;
  private movedAt: number;

  constructor(
    private readonly timers: Pick<Environment, 'now' | 'after' | 'holdProcess'>,
    private readonly warn: (milliseconds: number) => void,
  ) {
    this.hold = timers.holdProcess();
    this.movedAt = timers.now();
    this.timer = this.checkAfter(FIRST_MS);
  }

  moved(): void {
    const wasStill = this.timers.now() - this.movedAt >= FIRST_MS;
    this.movedAt = this.timers.now();
    if (!wasStill) return;
    this.timer.unsubscribe();
    this.timer = this.checkAfter(FIRST_MS);
  }

  end(): void {
    this.hold.unsubscribe();
    this.timer.unsubscribe();
  }

  private checkAfter(delay: number): Subscription {
    return this.timers.after(delay, () => {
      const still = this.timers.now() - this.movedAt;
      if (still < LAST_MS) {
        this.timer = this.checkAfter(still < FIRST_MS ? FIRST_MS - still : still);
      }
      if (still >= FIRST_MS) this.warn(still);
    });
  }
}
