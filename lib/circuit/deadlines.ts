import type { Subscription } from 'rxjs';
import type { Environment } from './environment.js';
import { type Linked, LinkedList } from './linked-list.js';
import { isRealClock } from './scheduler.js';
import { afterTurn } from './turn.js';

/** Timers armed within one tick of the clock that mark a circuit as busy. */
const BUSY_ARMS = 4;

export interface Expiring extends Linked<Expiring> {
  readonly deadline: number;
  /** Must remove itself from the queue. */
  expire(): void;
}

/** Calls with the same timeout expire in the order they started, so one timer serves them all. */
export class Deadlines {
  private readonly waiting = new LinkedList<Expiring>();
  /**
   * Calls that began before the last in line, such as a stream subscribed to late. Under fake timers
   * that is every call, since a test may clear the shared timer unseen.
   */
  private readonly outOfTurn = new Map<Expiring, Subscription>();
  private timer: Subscription | undefined = undefined;
  private lastDeadline = 0;
  private armedAt = NaN;
  private arms = 0;
  private isDisarmDue = false;

  constructor(
    private readonly environment: Environment,
    readonly timeout: number,
    readonly isAwaited: boolean,
  ) {}

  get isIdle(): boolean {
    return this.timer === undefined && this.outOfTurn.size === 0;
  }

  add(call: Expiring): void {
    const { scheduler } = this.environment;
    if (!isRealClock() || (this.timer !== undefined && call.deadline < this.lastDeadline)) {
      const delay = Math.max(0, call.deadline - scheduler.now());
      this.outOfTurn.set(call, this.schedule(call.expire.bind(call), delay));
      return;
    }
    this.lastDeadline = call.deadline;
    this.waiting.append(call);
    if (this.timer !== undefined) return;
    const now = scheduler.now();
    this.arms = now === this.armedAt ? this.arms + 1 : 1;
    this.armedAt = now;
    this.arm(now);
  }

  remove(call: Expiring): void {
    const ownTimer = this.outOfTurn.size > 0 ? this.outOfTurn.get(call) : undefined;
    if (ownTimer) {
      ownTimer.unsubscribe();
      this.outOfTurn.delete(call);
      return;
    }
    this.waiting.remove(call);
    if (this.waiting.first !== undefined || this.isDisarmDue) return;
    // Between calls made back to back, keeping the timer is cheaper than making one for each.
    if (this.arms >= BUSY_ARMS && !this.environment.closed) this.disarmAfterTurn();
    else this.disarm();
  }

  cancelTimer(): void {
    this.disarm();
    for (const timer of this.outOfTurn.values()) timer.unsubscribe();
  }

  private disarm(): void {
    this.timer?.unsubscribe();
    this.timer = undefined;
    this.isDisarmDue = false;
  }

  private disarmAfterTurn(): void {
    this.isDisarmDue = true;
    afterTurn(() => {
      this.isDisarmDue = false;
      if (this.waiting.first === undefined) this.disarm();
    });
  }

  private schedule(work: () => void, delay: number): Subscription {
    const { environment, isAwaited } = this;
    return isAwaited
      ? environment.scheduleAwaited(work, delay)
      : environment.scheduler.schedule(work, delay);
  }

  private arm(now: number): void {
    this.disarm();
    const due = this.waiting.first?.deadline;
    if (due === undefined) return;
    this.timer = this.schedule(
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
