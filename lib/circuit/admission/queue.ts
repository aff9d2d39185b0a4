import { type Linked, LinkedList } from '../linked-list.js';
import { Scope } from '../nesting/scope.js';
import type { StateMachine } from '../state-machine.js';
import type { Slots } from './slots.js';
import { StallWatch } from './stall-watch.js';
import { WaitGraph } from './wait-graph.js';

export interface Waiter {
  /** It has left the queue, and a slot is free for as long as this runs. */
  takeTurn(): void;
  /** It has left the queue, and gets no slot. */
  turnAway(refusal: 'open' | 'busy'): void;
}

interface InnerPlace extends Linked<InnerPlace> {
  readonly place: Place;
  readonly outer: Scope;
}

export interface Place extends Linked<Place> {
  readonly waiter: Waiter;
  /** The queues of other circuits and keys, whose slots the calls around this one hold. */
  readonly holds: readonly WaitGraph[];
  /** An inner call also stands in line for its outer call's slot. */
  inner: InnerPlace | undefined;
  hasLeft: boolean;
}

/** `maxQueued`: the calls that wait for a slot of one machine, first in, first out. */
export class Queue {
  size = 0;
  private innerSize = 0;
  private readonly line = new LinkedList<Place>();
  private readonly innerLines = new Map<Scope, LinkedList<InnerPlace>>();
  /** Outer calls whose slots may have come back. */
  private readonly woken = new Set<Scope>();
  private readonly graph = new WaitGraph();
  private readonly stall: StallWatch;
  private isServingDue = false;

  constructor(
    private readonly machine: StateMachine,
    private readonly slots: Slots,
  ) {
    this.stall = new StallWatch(machine.breaker, slots);
  }

  hasInnerCallsOf(outer: Scope): boolean {
    return this.innerLines.has(outer);
  }

  /** Inner calls have places of their own, or a full queue would fail every call that it let in. */
  hasRoom(outer: Scope | undefined): boolean {
    const taken = outer ? this.innerSize : this.size - this.innerSize;
    // A slot that was freed a moment ago is as good as taken by the first in line.
    return taken < this.machine.breaker.settings.maxQueued + Math.max(0, this.slots.free);
  }

  /** Gives no place to a call whose wait could never end. */
  join(waiter: Waiter, outer: Scope | undefined): Place | undefined {
    const holds = this.heldQueues();
    if (this.graph.leadsTo(holds)) {
      this.machine.breaker.reporter.mistake(
        'a call was refused instead of queued. It is inside a call on another circuit or key, for which calls inside this one are waiting, ' +
          'so they could wait for each other for ever. Nest the two in one order only.',
      );
      return undefined;
    }
    const place: Place = {
      waiter,
      holds,
      inner: undefined,
      hasLeft: false,
      previous: undefined,
      next: undefined,
    };
    this.line.append(place);
    this.joinInnerLine(place, outer);
    for (const held of holds) held.noteWait(this.graph, 1);
    this.resize(1);
    return place;
  }

  leave(place: Place): void {
    if (place.hasLeft) return;
    place.hasLeft = true;
    this.line.remove(place);
    this.leaveInnerLine(place);
    for (const held of place.holds) held.noteWait(this.graph, -1);
    this.resize(-1);
  }

  /** A slot may be free: one of the circuit's, or that of `scope` or of a call around it. */
  wake(scope?: Scope): void {
    if (this.size === 0) return;
    this.stall.noteMove();
    for (let outer = scope; outer; outer = outer.enclosing) {
      if (this.innerLines.has(outer)) this.woken.add(outer);
    }
    if (this.isServingDue) return;
    this.isServingDue = true;
    // Not at once: the outcome of the call that freed the slot may yet open the circuit.
    void Promise.resolve().then(this.serve.bind(this));
  }

  turnAllAway(refusal: 'open' | 'busy'): void {
    for (let place = this.line.first; place; place = this.line.first) {
      this.leave(place);
      place.waiter.turnAway(refusal);
    }
  }

  private serve(): void {
    this.isServingDue = false;
    for (const outer of this.woken) {
      this.woken.delete(outer);
      this.serveInnerCallsOf(outer);
    }
    while (this.line.first && this.slots.hasFree) this.giveTurn(this.line.first);
  }

  private serveInnerCallsOf(outer: Scope): void {
    const line = this.innerLines.get(outer);
    while (line?.first && outer.slot.canLend) this.giveTurn(line.first.place);
    if (outer.isOpen) return;
    // They have outlived their outer call, but the one around that may be waiting for them.
    const heir = outer.enclosing;
    while (line?.first) {
      const { place } = line.first;
      this.leaveInnerLine(place);
      this.joinInnerLine(place, heir);
    }
    if (heir) this.woken.add(heir);
  }

  private giveTurn(place: Place): void {
    this.leave(place);
    place.waiter.takeTurn();
  }

  private joinInnerLine(place: Place, outer: Scope | undefined): void {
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

  private heldQueues(): WaitGraph[] {
    return Scope.allCurrent()
      .filter(({ machine }) => machine !== this.machine && machine.breaker.settings.maxQueued > 0)
      .map(({ machine }) => machine.admission.slots.openQueue().graph);
  }

  private resize(change: 1 | -1): void {
    this.size += change;
    this.machine.breaker.queued += change;
    if (this.size === 0) this.stall.stop();
    else this.stall.start();
  }
}
