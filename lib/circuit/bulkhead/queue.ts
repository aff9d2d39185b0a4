import { type Linked, LinkedList } from '../linked-list.js';
import type { Permit } from '../phase.js';
import type { Slot, SlotCount } from './slot.js';

/** Either method must make it leave the queue. */
export interface Waiter {
  /** Milliseconds until its deadline. */
  readonly timeLeft: number;
  /** The permit of the call that it is part of. */
  readonly pass: Permit | undefined;
  /** A slot is free for as long as this runs. */
  takeTurn(): void;
  turnAway(refusal: 'open' | 'busy'): void;
}

interface InnerPlace<W> extends Linked<InnerPlace<W>> {
  readonly place: Place<W>;
  readonly outer: Slot;
}

export interface Place<W = Waiter> extends Linked<Place<W>> {
  readonly waiter: W;
  /** The slots of other circuits and keys, of which the calls around this one hold one. */
  readonly holds: readonly SlotCount[];
  /** An inner call also stands in line for its outer call's slot. */
  inner: InnerPlace<W> | undefined;
}

/** Calls that wait for a slot of one bulkhead, first in, first out. */
export class Queue<W extends Waiter = Waiter> {
  size = 0;
  private innerSize = 0;
  private readonly line = new LinkedList<Place<W>>();
  private readonly innerLines = new Map<Slot, LinkedList<InnerPlace<W>>>();
  /** Outer calls whose slots may have come back. */
  private readonly woken = new Set<Slot>();

  constructor(
    private readonly slots: SlotCount,
    private readonly onResize: (change: 1 | -1) => void,
  ) {}

  get oldest(): W | undefined {
    return this.line.first?.waiter;
  }

  get newest(): W | undefined {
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

  join(waiter: W, outer: Slot | undefined, holds: readonly SlotCount[]): Place<W> {
    const place: Place<W> = {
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

  leave(place: Place<W>): void {
    this.line.remove(place);
    this.leaveInnerLine(place);
    this.resize(place, -1);
  }

  /** A slot may be free: one of the bulkhead's, or `slot`, or that of a call around it. */
  wake(slot: Slot | undefined): void {
    for (let outer = slot; outer; outer = outer.enclosing) {
      if (this.innerLines.has(outer)) this.woken.add(outer);
    }
  }

  /** The next inner call whose outer call can lend it a slot. */
  nextBorrower(): W | undefined {
    for (const outer of this.woken) {
      const first = this.innerLines.get(outer)?.first;
      if (first && outer.canLend) return first.place.waiter;
      this.woken.delete(outer);
      if (!outer.isClaimed) this.passOutward(outer);
    }
    return undefined;
  }

  turnAllAway(refusal: 'open' | 'busy'): void {
    while (this.line.first) this.line.first.waiter.turnAway(refusal);
  }

  /** Its inner calls have outlived it, but the call around it may be waiting for them. */
  private passOutward(outer: Slot): void {
    const line = this.innerLines.get(outer);
    const { enclosing } = outer;
    while (line?.first) {
      const { place } = line.first;
      this.leaveInnerLine(place);
      this.joinInnerLine(place, enclosing);
    }
    if (enclosing) this.woken.add(enclosing);
  }

  private joinInnerLine(place: Place<W>, outer: Slot | undefined): void {
    if (outer === undefined) return;
    const line = this.innerLines.get(outer) ?? new LinkedList();
    this.innerLines.set(outer, line);
    line.append((place.inner = { place, outer, previous: undefined, next: undefined }));
    this.innerSize++;
  }

  private leaveInnerLine(place: Place<W>): void {
    const { inner } = place;
    if (inner === undefined) return;
    const line = this.innerLines.get(inner.outer);
    line?.remove(inner);
    if (line?.first === undefined) this.innerLines.delete(inner.outer);
    place.inner = undefined;
    this.innerSize--;
  }

  private resize({ holds }: Place<W>, change: 1 | -1): void {
    for (const held of holds) held.countWait(this.slots, change);
    this.size += change;
    if (this.size === 0) this.woken.clear();
    this.onResize(change);
  }
}
