import { type Linked, LinkedList } from '../linked-list.js';
import type { Slot, SlotCount } from './slot.js';

/** Either method must make it leave the queue. */
export interface Waiter {
  /** Milliseconds until its deadline. */
  readonly timeLeft: number;
  /** A slot is free for as long as this runs. */
  takeTurn(): void;
  turnAway(refusal: 'open' | 'busy'): void;
}

interface InnerPlace extends Linked<InnerPlace> {
  readonly place: Place;
  readonly outer: Slot;
}

export interface Place extends Linked<Place> {
  readonly waiter: Waiter;
  /** The queues of other circuits and keys, whose slots the calls around this one hold. */
  readonly holds: readonly Queue[];
  /** An inner call also stands in line for its outer call's slot. */
  inner: InnerPlace | undefined;
}

/** `maxQueued`: the calls that wait for a slot of one bulkhead, first in, first out. */
export class Queue {
  size = 0;
  private innerSize = 0;
  private readonly line = new LinkedList<Place>();
  private readonly innerLines = new Map<Slot, LinkedList<InnerPlace>>();
  /** Outer calls whose slots may have come back. */
  private readonly woken = new Set<Slot>();
  /** The other queues in which the holders of this one's slots are waiting, and how many do. */
  private readonly waitsFor = new Map<Queue, number>();
  private isServingDue = false;

  constructor(
    private readonly slots: SlotCount,
    private readonly onResize: (change: 1 | -1) => void,
  ) {}

  get newest(): Waiter | undefined {
    return this.line.last?.waiter;
  }

  hasInnerCallsOf(outer: Slot): boolean {
    return this.innerLines.has(outer);
  }

  /** Inner calls have places of their own, or a full queue would fail every call that it let in. */
  hasRoom(outer: Slot | undefined, places: number): boolean {
    const taken = outer ? this.innerSize : this.size - this.innerSize;
    // A slot that was freed a moment ago is as good as taken by the first in line.
    return taken < places + Math.max(0, this.slots.free);
  }

  /** Whether a call that holds a slot of one of `holds` could wait here for ever. */
  wouldDeadlock(holds: readonly Queue[]): boolean {
    if (holds.length === 0) return false;
    const reached = new Set(this.waitsFor.keys());
    for (const queue of reached) {
      for (const next of queue.waitsFor.keys()) reached.add(next);
    }
    return holds.some((held) => reached.has(held));
  }

  join(waiter: Waiter, outer: Slot | undefined, holds: readonly Queue[]): Place {
    const place: Place = {
      waiter,
      holds,
      inner: undefined,
      previous: undefined,
      next: undefined,
    };
    this.line.append(place);
    this.joinInnerLine(place, outer);
    this.resize(place, 1);
    return place;
  }

  leave(place: Place): void {
    this.line.remove(place);
    this.leaveInnerLine(place);
    this.resize(place, -1);
  }

  /** A slot may be free: one of the bulkhead's, or `slot`, or that of a call around it. */
  wake(slot: Slot | undefined): void {
    for (let outer = slot; outer; outer = outer.enclosing) {
      if (this.innerLines.has(outer)) this.woken.add(outer);
    }
    if (this.isServingDue) return;
    this.isServingDue = true;
    // Not at once: the outcome of the call that freed the slot may yet open the circuit.
    void Promise.resolve().then(this.serve.bind(this));
  }

  turnAllAway(refusal: 'open' | 'busy'): void {
    while (this.line.first) this.line.first.waiter.turnAway(refusal);
  }

  private serve(): void {
    this.isServingDue = false;
    for (const outer of this.woken) {
      this.woken.delete(outer);
      this.serveInnerCallsOf(outer);
    }
    while (this.line.first && this.slots.free > 0) this.line.first.waiter.takeTurn();
  }

  private serveInnerCallsOf(outer: Slot): void {
    const line = this.innerLines.get(outer);
    while (line?.first && outer.canLend) line.first.place.waiter.takeTurn();
    if (outer.isClaimed) return;
    // They have outlived their outer call, but the one around that may be waiting for them.
    const { enclosing } = outer;
    while (line?.first) {
      const { place } = line.first;
      this.leaveInnerLine(place);
      this.joinInnerLine(place, enclosing);
    }
    if (enclosing) this.woken.add(enclosing);
  }

  private joinInnerLine(place: Place, outer: Slot | undefined): void {
    if (outer === undefined) return;
    const line = this.innerLines.get(outer) ?? new LinkedList();
    this.innerLines.set(outer, line);
    line.append((place.inner = { place, outer, previous: undefined, next: undefined }));
    this.innerSize++;
  }

  private leaveInnerLine(place: Place): void {
    const { inner } = place;
    if (inner === undefined) return;
    const line = this.innerLines.get(inner.outer);
    line?.remove(inner);
    if (line?.first === undefined) this.innerLines.delete(inner.outer);
    place.inner = undefined;
    this.innerSize--;
  }

  private resize({ holds }: Place, change: 1 | -1): void {
    for (const { waitsFor } of holds) {
      const count = (waitsFor.get(this) ?? 0) + change;
      if (count === 0) waitsFor.delete(this);
      else waitsFor.set(this, count);
    }
    this.size += change;
    this.onResize(change);
  }
}
