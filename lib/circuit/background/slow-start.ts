import type { Clock } from '../time/clock.js';
import { LONGEST_GAP_MS, type Pace, type Report } from './pace.js';

/**
 * The pace under any policy but the adaptive one. It holds nothing back, except after an outage, when
 * each success lets one more call run at once.
 */
export class SlowStart implements Pace {
  readonly rate = undefined;
  private window = Infinity;
  private startedAt = 0;

  constructor(private readonly clock: Clock) {}

  delay(running: number): number {
    if (running < this.window) return 0;
    return Math.max(0, this.startedAt + LONGEST_GAP_MS - this.clock.now());
  }

  spend(): void {
    if (this.window < Infinity) this.startedAt = this.clock.now();
  }

  otherStarted(): void {
    // They have first call on the slots, which is all that this pace knows of room.
  }

  record({ result, isBackground }: Report): void {
    if (isBackground && (result === 'succeeded' || result === 'ignored')) this.window++;
  }

  recovered(): void {
    this.window = 1;
  }
}
