import type { BackgroundQueue } from '../../circuit/background/background-queue.js';
import type { Result } from '../../circuit/background/pace.js';
import type { Clock } from '../../circuit/time/clock.js';
import type { Stopwatch } from '../stopwatch.js';
import type { Job } from './job.js';

/** A background call's time with the dependency, from its start to its first answer. */
export class Turn {
  private startedAt: number;
  private readonly refund: () => void;
  /** Inner calls with turns of their own, to which it has given its place. */
  private inner = 0;
  private pausedAt = 0;
  private isOver = false;

  constructor(
    private readonly queue: BackgroundQueue,
    private readonly clock: Clock,
  ) {
    this.startedAt = clock.now();
    this.refund = queue.room.spend();
    queue.room.running++;
  }

  countInner(change: 1 | -1): void {
    const { room } = this.queue;
    this.inner += change;
    if (this.isOver || this.inner !== (change > 0 ? 1 : 0)) return;
    room.running -= change;
    if (change > 0) this.pausedAt = this.clock.now();
    else this.startedAt += this.clock.now() - this.pausedAt;
  }

  /** With no result, it has sent nothing. */
  end(result: Result | undefined, cause: unknown): void {
    const { queue, startedAt } = this;
    if (this.isOver) return;
    this.isOver = true;
    if (this.inner === 0) queue.room.running--;
    if (result) queue.record({ result, cause, startedAt, isBackground: true });
    else this.refund();
  }
}

/** What a background call keeps, and what its inner calls find of it. It holds no argument or result. */
export class BackgroundCall {
  /** The queue whose turn it has been given, or is waiting for. */
  queue: BackgroundQueue | undefined = undefined;
  turn: Turn | undefined = undefined;
  /** Its outer call's, if it needs one of its own besides. */
  outerTurn: Turn | undefined = undefined;
  /** Whether it is the first call inside a background call on its circuit. Unset until it has asked. */
  sharesTurn: boolean | undefined = undefined;
  hasInnerCalls = false;
  /** It waits or runs. */
  isActive = false;
  stopwatch: Stopwatch | undefined = undefined;
  private innerWaits = 0;
  private waitsElsewhere = 0;
  /** The queue that counts it as idle. */
  private idleIn: BackgroundQueue | undefined = undefined;
  private hasStoodStill = false;
  private onResume: (() => void) | undefined = undefined;

  constructor(readonly job: Job) {}

  /** Its time stands still while a call inside it waits, since that is no dependency's slowness. */
  countInnerWait(change: 1 | -1, queue: BackgroundQueue): void {
    const { onResume } = this;
    if (queue !== this.queue) this.waitsElsewhere += change;
    this.noteIdle();
    this.innerWaits += change;
    this.hasStoodStill = true;
    if (this.innerWaits > 0) {
      this.stopwatch?.pause();
      return;
    }
    this.stopwatch?.resume();
    this.onResume = undefined;
    onResume?.();
  }

  noteIdle(): void {
    const idleIn = this.isActive && this.waitsElsewhere > 0 ? this.queue : undefined;
    if (idleIn === this.idleIn) return;
    this.idleIn?.countIdle(-1);
    this.idleIn = idleIn;
    idleIn?.countIdle(1);
  }

  /** For a timer of this `length` that has run out. If time has stood still, it is set again for the rest. */
  defers(length: number, restart: (elapsed: number) => void): boolean {
    const elapsed = this.stopwatch?.elapsed ?? Infinity;
    if (!this.hasStoodStill || elapsed >= length) return false;
    if (this.innerWaits > 0) this.onResume = restart.bind(undefined, elapsed);
    else restart(elapsed);
    return true;
  }
}
