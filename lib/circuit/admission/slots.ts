import type { Scope } from '../nesting/scope.js';
import type { StateMachine } from '../state-machine.js';
import type { Gate } from './gate.js';
import { Queue } from './queue.js';

/** `maxConcurrent`. A call's `Slot` does the counting, since nested calls share one. */
export class Slots implements Gate {
  readonly refusal = 'busy';
  /** Made when the first call has to wait. */
  queue: Queue | undefined = undefined;
  private running = 0;
  private paused = 0;

  constructor(private readonly machine: StateMachine) {}

  get areInUse(): boolean {
    return this.running > 0;
  }

  get hasFree(): boolean {
    return this.free > 0;
  }

  get free(): number {
    return (this.machine.breaker.settings.maxConcurrent ?? Infinity) - this.running;
  }

  /** Every slot is held by a stream that waits for its reader. */
  get areAllPaused(): boolean {
    return this.paused >= this.running;
  }

  admits(): boolean {
    const { observeOnly, maxQueued } = this.machine.breaker.settings;
    // A call that would only have waited is not one that would have been refused.
    if (observeOnly) return this.free + maxQueued > 0;
    return this.hasFree && !this.queue?.size;
  }

  /** Whether a call can have its outer call's slot, or at the end of its wait any that is free. */
  hasOneFor(outer: Scope | undefined, hasWaited: boolean): boolean {
    if (hasWaited) return this.hasFree || outer?.slot.canLend === true;
    return outer?.slot.canLend === true && !this.queue?.hasInnerCallsOf(outer);
  }

  openQueue(): Queue {
    return (this.queue ??= new Queue(this.machine, this));
  }

  occupy(): void {
    this.running++;
  }

  vacate(): void {
    this.running--;
  }

  notePause(isPaused: boolean): void {
    this.paused += isPaused ? 1 : -1;
  }
}
