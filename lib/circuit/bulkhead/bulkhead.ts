import type { Subscription } from 'rxjs';
import type { Config } from '../config.js';
import type { Environment } from '../environment.js';
import type { Reporter } from '../events/reporter.js';
import { Queue } from './queue.js';
import { Slot, SlotCount } from './slot.js';

/** A queue that stands still for this long may be in a deadlock that async context cannot show. */
const STALL_MS = 10_000;

/** `maxConcurrent` for one circuit or key: its slots, and the queue for them. */
export class Bulkhead {
  /** The calls that wait for a slot. A keyed circuit's include those of all its keys. */
  queued = 0;
  private readonly slots: SlotCount;
  private line: Queue | undefined = undefined;
  private processHold: Subscription | undefined = undefined;
  private stallTimer: Subscription | undefined = undefined;
  private hasMoved = false;

  constructor(
    private readonly config: Config,
    private readonly timers: Pick<Environment, 'after' | 'holdProcess'>,
    private readonly log: Pick<Reporter, 'mistake' | 'adviseOnce'>,
    private readonly parent: Bulkhead | undefined,
  ) {
    this.slots = new SlotCount(config);
  }

  get inUse(): number {
    return this.slots.inUse;
  }

  get mayQueue(): boolean {
    return this.config.settings.maxQueued > 0;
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
    return this.slots.free > 0 && (hasWaited || !this.line?.size);
  }

  /** `earlier` is the claim that a suspended call had. */
  acquire(earlier: Slot | undefined, outer: Slot | undefined): Slot {
    const slot = earlier ?? new Slot(this.slots);
    slot.take(outer);
    return slot;
  }

  release(slot: Slot): void {
    slot.giveBack();
    this.wake(slot);
  }

  /** An iterator or a Node stream waits for its reader, or is being read again. */
  pause(slot: Slot, isPaused: boolean): void {
    if (slot.isClaimed && this.mayQueue && slot.pause(isPaused)) this.wake(slot);
  }

  wake(slot?: Slot): void {
    if (!this.line?.size) return;
    if (this.stallTimer) this.hasMoved = true;
    else this.watchForStall();
    this.line.wake(slot);
  }

  turnAllAway(refusal: 'open' | 'busy'): void {
    this.line?.turnAllAway(refusal);
  }

  private resized(change: 1 | -1): void {
    this.queued += change;
    if (this.parent) this.parent.queued += change;
    if (this.queue.size === 0) {
      this.processHold?.unsubscribe();
      this.stallTimer?.unsubscribe();
      this.processHold = this.stallTimer = undefined;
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
        'the queued calls were refused, because for 10s every slot has been held by a stream that waits for its reader. ' +
          'A `for await` loop that calls the same circuit waits for itself: give the stream a circuit of its own. If its reader is only slow, set queueTimeout.',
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
