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
  /** While it is set: its queue, or the real timer that it has to itself. */
  setBy: TimerQueue | Subscription | undefined = undefined;

  constructor(readonly dueAt: number) {}

  abstract expire(): void;

  setAlone(timers: Timers): void {
    const delay = Math.max(0, this.dueAt - timers.now());
    this.setBy = timers.after(delay, this.fire.bind(this), true);
  }

  fire(): void {
    this.cancel();
    this.expire();
  }

  cancel(): void {
    const { setBy } = this;
    this.setBy = undefined;
    if (setBy instanceof TimerQueue) setBy.remove(this);
    else setBy?.unsubscribe();
  }
}

/** Timers of the same length expire in the order they started, so one real timer serves them all. */
export class TimerQueue {
  private readonly inOrder = new LinkedList<Timer>();
  private shared: Subscription | undefined = undefined;
  private lastDueAt = 0;
  private armedAt = NaN;
  private arms = 0;
  private isDisarmDue = false;

  constructor(
    private readonly timers: Timers,
    readonly length: number,
  ) {}

  get isArmed(): boolean {
    return this.shared?.closed === false;
  }

  add(timer: Timer): void {
    const { dueAt } = timer;
    // It may have begun before the last in line, as for a stream subscribed to late. And a test may
    // clear a fake timer unseen, so none of those is shared.
    if (!isRealClock() || (this.isArmed && dueAt < this.lastDueAt)) {
      timer.setAlone(this.timers);
      return;
    }
    timer.setBy = this;
    this.lastDueAt = dueAt;
    this.inOrder.append(timer);
    if (this.isArmed) return;
    const now = this.timers.now();
    this.arms = now === this.armedAt ? this.arms + 1 : 1;
    this.armedAt = now;
    this.arm(now);
  }

  remove(timer: Timer): void {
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

  private arm(now: number): void {
    const { first } = this.inOrder;
    this.shared?.unsubscribe();
    if (first === undefined) return;
    const expire = this.expireUpTo.bind(this, first.dueAt);
    this.shared = this.timers.after(Math.max(0, first.dueAt - now), expire, true);
  }

  private expireUpTo(dueAt: number): void {
    const now = Math.max(dueAt, this.timers.now());
    while (this.inOrder.first && this.inOrder.first.dueAt <= now) this.inOrder.first.fire();
    this.arm(this.timers.now());
  }
}

/** One queue for each length in use: calls may have started before `timeout` was changed. */
export class TimerQueues {
  private queues: TimerQueue[] = [];

  constructor(private readonly timers: Timers) {}

  get isArmed(): boolean {
    return this.queues.some(({ isArmed }) => isArmed);
  }

  of(length: number): TimerQueue {
    for (const queue of this.queues) if (queue.length === length) return queue;
    const queue = new TimerQueue(this.timers, length);
    this.queues = [...this.queues.filter(({ isArmed }) => isArmed), queue];
    return queue;
  }
}
