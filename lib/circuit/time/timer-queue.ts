import type { Subscription } from 'rxjs';
import { type Linked, LinkedList } from '../linked-list.js';
import type { Timers } from './clock.js';
import { isRealClock } from './system-clock.js';
import { afterTurn } from './turn.js';

/** Real timers set within one tick of the clock that mark a circuit as busy. */
const BUSY_ARMS = 4;

/** Something that a caller awaits, and that has a time limit. */
export abstract class Timer implements Linked<Timer> {
  previous: Timer | undefined = undefined;
  next: Timer | undefined = undefined;
  queue: TimerQueue | undefined = undefined;

  constructor(readonly dueAt: number) {}

  abstract expire(): void;

  cancel(): void {
    this.queue?.remove(this);
  }
}

/** Timers of the same length expire in the order they started, so one real timer serves them all. */
export class TimerQueue {
  private readonly inOrder = new LinkedList<Timer>();
  /**
   * Those that began before the last in line, as for a stream subscribed to late. Under fake timers
   * that is every one, since a test may clear the shared timer unseen.
   */
  private readonly outOfOrder = new Map<Timer, Subscription>();
  private shared: Subscription | undefined = undefined;
  private lastDueAt = 0;
  private armedAt = NaN;
  private arms = 0;
  private isDisarmDue = false;

  constructor(
    private readonly timers: Timers,
    readonly length: number,
  ) {}

  get isIdle(): boolean {
    return !this.isArmed && this.outOfOrder.size === 0;
  }

  private get isArmed(): boolean {
    return this.shared?.closed === false;
  }

  add(timer: Timer): void {
    const { dueAt } = timer;
    timer.queue = this;
    if (!isRealClock() || (this.isArmed && dueAt < this.lastDueAt)) {
      this.outOfOrder.set(timer, this.at(dueAt, this.timers.now(), this.expire.bind(this, timer)));
      return;
    }
    this.lastDueAt = dueAt;
    this.inOrder.append(timer);
    if (this.isArmed) return;
    const now = this.timers.now();
    this.arms = now === this.armedAt ? this.arms + 1 : 1;
    this.armedAt = now;
    this.arm(now);
  }

  remove(timer: Timer): void {
    timer.queue = undefined;
    const own = this.outOfOrder.size > 0 ? this.outOfOrder.get(timer) : undefined;
    if (own) {
      own.unsubscribe();
      this.outOfOrder.delete(timer);
      return;
    }
    this.inOrder.remove(timer);
    if (this.inOrder.first !== undefined || this.isDisarmDue) return;
    // Between calls made back to back, keeping the real timer is cheaper than making one for each.
    if (this.arms >= BUSY_ARMS && !this.timers.closed) this.disarmAfterTurn();
    else this.shared?.unsubscribe();
  }

  private disarmAfterTurn(): void {
    this.isDisarmDue = true;
    afterTurn(() => {
      this.isDisarmDue = false;
      if (this.inOrder.first === undefined) this.shared?.unsubscribe();
    });
  }

  private at(dueAt: number, now: number, work: () => void): Subscription {
    return this.timers.after(Math.max(0, dueAt - now), work, true);
  }

  private arm(now: number): void {
    const { first } = this.inOrder;
    this.shared?.unsubscribe();
    this.shared = first && this.at(first.dueAt, now, this.expireUpTo.bind(this, first.dueAt));
  }

  private expireUpTo(dueAt: number): void {
    const now = Math.max(dueAt, this.timers.now());
    while (this.inOrder.first && this.inOrder.first.dueAt <= now) this.expire(this.inOrder.first);
    this.arm(this.timers.now());
  }

  private expire(timer: Timer): void {
    this.remove(timer);
    timer.expire();
  }
}

/** One queue for each length in use: calls may have started before `timeout` was changed. */
export class TimerQueues {
  private queues: TimerQueue[] = [];

  constructor(private readonly timers: Timers) {}

  of(length: number): TimerQueue {
    for (const queue of this.queues) if (queue.length === length) return queue;
    const queue = new TimerQueue(this.timers, length);
    this.queues = [...this.queues.filter(({ isIdle }) => !isIdle), queue];
    return queue;
  }
}
