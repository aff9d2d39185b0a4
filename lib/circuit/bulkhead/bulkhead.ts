import type { Subscription } from 'rxjs';
import type { Config } from '../config.js';
import type { Environment } from '../environment.js';
import type { Reporter } from '../events/reporter.js';
import { Queue, type Waiter } from './queue.js';
import { Slot, SlotCount } from './slot.js';
import { Turnover } from './turnover.js';

/** A queue that stands still for this long may be in a deadlock that async context cannot show. */
export const STALL_MS = 10_000;
export const SELF_WAIT =
  'were refused, because for 10s every slot has been held by a stream that waits for its reader. ' +
  'A `for await` loop that calls the same circuit waits for itself: give the stream a circuit of its own.';

/** What a waiting call needs besides a slot. */
export interface QueueLimit {
  /** Keeps the next permit for a call that has waited, or gives the milliseconds until there may be one. */
  reserve(): number;
}

/** Calls that take only the slots that the queue leaves. */
export interface LowPriority {
  /** The slots that they hold. */
  readonly held: number;
  /** They hold slots, and each of them only waits for some other circuit. */
  readonly isIdle: boolean;
  wake(slot: Slot | undefined): void;
  /** With `isAhead`, the queue has yet to be served, so only a call that is starved may go. */
  serve(isAhead: boolean): void;
}

/** `maxConcurrent` for one circuit or key: its slots, and the queue for them. */
export class Bulkhead<Low extends LowPriority = LowPriority> {
  /** The calls that wait for a slot. A keyed circuit's include those of all its keys. */
  queued = 0;
  lowPriority: Low | undefined = undefined;
  readonly slots: SlotCount;
  private line: Queue | undefined = undefined;
  private processHold: Subscription | undefined = undefined;
  private stallTimer: Subscription | undefined = undefined;
  private limitTimer: Subscription | undefined = undefined;
  private turnover: Turnover | undefined = undefined;
  private hasMoved = false;
  private isServingDue = false;

  constructor(
    private readonly config: Config,
    private readonly timers: Pick<Environment, 'now' | 'after' | 'holdProcess'>,
    private readonly log: Pick<Reporter, 'mistake' | 'adviseOnce'>,
    private readonly limit: QueueLimit,
    private readonly parent: Bulkhead | undefined,
  ) {
    this.slots = new SlotCount(config);
  }

  get inUse(): number {
    return this.slots.inUse;
  }

  /** In its own queue, whatever waits for its keys. */
  get hasWaiters(): boolean {
    return Boolean(this.line?.size);
  }

  /** In the queue. A call may also wait for each slot that would be free but for background calls. */
  get places(): number {
    return this.config.settings.maxQueued + (this.lowPriority?.held ?? 0);
  }

  /** For a call that finds no slot: how long it has lately taken until one came free. */
  expectedWait(): number | undefined {
    return (this.turnover ??= new Turnover(this.timers)).expectedWait();
  }

  /** Made when the first call has to wait. */
  get queue(): Queue {
    return (this.line ??= new Queue(this.slots, this.resized.bind(this)));
  }

  /** Whether a call can have a free slot or its outer call's, without passing those that wait. */
  admits(outer: Slot | undefined, hasWaited: boolean): boolean {
    const { observeOnly, maxQueued } = this.config.settings;
    if (outer?.canLend && (hasWaited || !this.line?.hasInnerCallsOf(outer))) return true;
    // A call that would only have waited is not one that would have been refused.
    if (observeOnly) return this.slots.free + maxQueued > 0;
    return this.hasFreeSlot && (hasWaited || !this.hasWaiters);
  }

  /** `earlier` is the claim that a suspended call had. */
  acquire(earlier: Slot | undefined, outer: Slot | undefined): Slot {
    const slot = earlier ?? new Slot(this.slots);
    slot.take(outer);
    return slot;
  }

  release(slot: Slot): void {
    slot.giveBack();
    if (this.slots.free > 0) this.turnover?.freed();
    this.wake(slot);
  }

  /** An iterator or a Node stream waits for its reader, or is being read again. */
  pause(slot: Slot, isPaused: boolean): void {
    if (slot.isClaimed && this.places > 0 && slot.pause(isPaused)) this.wake(slot);
  }

  wake(slot?: Slot): void {
    const { line, lowPriority } = this;
    if (line?.size) {
      if (this.stallTimer) this.hasMoved = true;
      else this.watchForStall();
      line.wake(slot);
    } else if (lowPriority === undefined) return;
    lowPriority?.wake(slot);
    if (this.isServingDue) return;
    this.isServingDue = true;
    // Not at once: the outcome of the call that freed the slot may yet open the circuit.
    void Promise.resolve().then(this.serve.bind(this));
  }

  turnAllAway(refusal: 'open' | 'busy'): void {
    this.line?.turnAllAway(refusal);
  }

  /** One call passes the limit, rather than be locked out by another circuit's outage. */
  private get hasFreeSlot(): boolean {
    const { free } = this.slots;
    return free > 0 || (free === 0 && this.lowPriority?.isIdle === true);
  }

  private serve(): void {
    const { line, lowPriority } = this;
    this.isServingDue = false;
    lowPriority?.serve(true);
    while (line?.size) {
      const waiter = line.nextBorrower() ?? this.nextInLine(line);
      if (waiter === undefined) break;
      waiter.takeTurn();
    }
    lowPriority?.serve(false);
  }

  private nextInLine({ oldest }: Queue): Waiter | undefined {
    if (!this.hasFreeSlot) return undefined;
    const wait = oldest?.pass ? 0 : this.limit.reserve();
    if (wait === 0) return oldest;
    this.limitTimer?.unsubscribe();
    this.limitTimer = this.timers.after(wait, this.wake.bind(this, undefined));
    return undefined;
  }

  private resized(change: 1 | -1): void {
    this.queued += change;
    if (this.parent) this.parent.queued += change;
    if (this.queue.size === 0) {
      this.processHold?.unsubscribe();
      this.stallTimer?.unsubscribe();
      this.limitTimer?.unsubscribe();
      this.processHold = this.stallTimer = undefined;
      if (this.lowPriority) this.wake();
    } else if (this.processHold === undefined) {
      this.processHold = this.timers.holdProcess();
      this.watchForStall();
    }
  }

  private watchForStall(): void {
    this.hasMoved = false;
    this.stallTimer = this.timers.after(STALL_MS, () => {
      this.stallTimer = undefined;
      if (this.hasMoved) this.watchForStall();
      else if (this.config.settings.queueTimeout === undefined) this.stalled();
    });
  }

  private stalled(): void {
    if (this.slots.paused >= this.slots.inUse) {
      this.log.mistake(
        `the queued calls ${SELF_WAIT} If its reader is only slow, set queueTimeout.`,
      );
      this.turnAllAway('busy');
    } else if (this.config.settings.timeout === undefined) {
      this.log.adviseOnce(
        'no queued call has had its turn for 10s. If the running calls hang, the queued ones wait for ever: set timeout or queueTimeout.',
        'queue',
      );
    }
  }
}
