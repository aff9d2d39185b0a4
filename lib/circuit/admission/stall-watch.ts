import type { Subscription } from 'rxjs';
import type { Breaker } from '../breaker.js';
import type { Slots } from './slots.js';

const STALL_MS = 10_000;

/** Looks after a queue while calls wait in it, for the deadlocks that async context cannot show. */
export class StallWatch {
  private processHold: Subscription | undefined = undefined;
  private timer: Subscription | undefined = undefined;
  private hasMoved = false;

  constructor(
    private readonly breaker: Breaker,
    private readonly slots: Slots,
  ) {}

  start(): void {
    if (this.processHold) return;
    this.processHold = this.breaker.environment.holdProcess();
    this.arm();
  }

  stop(): void {
    this.processHold?.unsubscribe();
    this.timer?.unsubscribe();
    this.processHold = this.timer = undefined;
  }

  noteMove(): void {
    if (this.timer) this.hasMoved = true;
    else this.arm();
  }

  private arm(): void {
    this.hasMoved = false;
    this.timer = this.breaker.environment.scheduler.schedule(this.look.bind(this), STALL_MS);
  }

  private look(): void {
    const { reporter, settings } = this.breaker;
    this.timer = undefined;
    if (this.hasMoved) this.arm();
    else if (settings.queueTimeout !== undefined) return;
    else if (this.slots.areAllPaused) {
      reporter.mistake(
        'the queued calls were refused, because for 10s every slot has been held by a stream that waits for its reader. ' +
          'A `for await` loop that calls the same circuit waits for itself: give the stream a circuit of its own. If its reader is only slow, set queueTimeout.',
      );
      this.slots.queue?.turnAllAway('busy');
    } else if (settings.timeout === undefined) {
      reporter.adviseOnce(
        'no queued call has had its turn for 10s. If the running calls hang, the queued ones wait for ever: set timeout or queueTimeout.',
        'queue',
      );
    }
  }
}
