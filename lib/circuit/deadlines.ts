import type { Subscription } from 'rxjs';
import type { Environment } from './environment.js';
import { type Linked, LinkedList } from './linked-list.js';

/** Timers armed within one tick of the clock that mark a circuit as busy. */
const BUSY_ARMS = 4;

export interface Expiring extends Linked<Expiring> {
  deadline: number;
  /** Must remove itself from the queue. */
  expire(): void;
}

/** Calls with the same timeout expire in the order they started, so one timer serves them all. */
export class Deadlines {
  private readonly waiting = new LinkedList<Expiring>();
  private timer: Subscription | undefined = undefined;
  private armedAt = NaN;
  private arms = 0;

  constructor(
    private readonly environment: Environment,
    readonly timeout: number,
  ) {}

  get isIdle(): boolean {
    return this.timer === undefined;
  }

  add(call: Expiring): void {
    const now = this.environment.scheduler.now();
    call.deadline = now + this.timeout;
    this.waiting.append(call);
    if (this.timer !== undefined) return;
    this.arms = now === this.armedAt ? this.arms + 1 : 1;
    this.armedAt = now;
    this.arm(now);
  }

  remove(call: Expiring): void {
    this.waiting.remove(call);
    // A busy circuit lets its timer run out, which is cheaper than making one per call.
    const keepsTimer = this.arms >= BUSY_ARMS && !this.environment.closed;
    if (this.waiting.first === undefined && !keepsTimer) this.cancelTimer();
  }

  cancelTimer(): void {
    this.timer?.unsubscribe();
    this.timer = undefined;
  }

  private arm(now: number): void {
    this.cancelTimer();
    const due = this.waiting.first?.deadline;
    if (due === undefined) return;
    this.timer = this.environment.scheduler.schedule(
      () => {
        this.expireUpTo(due);
      },
      Math.max(0, due - now),
    );
  }

  private expireUpTo(due: number): void {
    const { scheduler } = this.environment;
    const now = Math.max(due, scheduler.now());
    while (this.waiting.first !== undefined && this.waiting.first.deadline <= now) {
      this.waiting.first.expire();
    }
    this.arm(scheduler.now());
  }
}
