import type { Outcome } from '../events/events.js';
import type { Permit } from '../permit.js';
import { SparingStorage } from '../sparing-storage.js';
import type { StateMachine } from '../state-machine.js';
import { Slot } from './slot.js';

/** A long outer call must not keep its inner successes from a window that others' failures reach. */
const MOST_HELD = 10;

// One for all circuits, since each storage in use has its cost.
const context = new SparingStorage<Scope>();

/**
 * One call's place among nested calls: what it lends to those inside it, and what they have counted
 * for it. Inner calls are nearest to the dependency, so their outcomes are the ones that count.
 */
export class Scope {
  isOpen = false;
  isSuspended = false;
  /** The timeout that its call has in place of the circuit's, and passes on to inner calls. */
  ownTimeout: number | false | undefined = undefined;
  readonly machine: StateMachine;
  readonly slot: Slot;
  /** The call around this one, on any circuit. */
  private around: Scope | undefined = undefined;
  /** The call around this one on the same circuit and key. */
  private outer: Scope | undefined = undefined;
  /** The call whose permit this one passes with. */
  private host: Scope = this;
  /** Inner calls that are running or have been counted. */
  private inner = 0;
  /**
   * Inner successes that wait for this call's end. If it fails by itself they are dropped: a cached
   * token fetched before every failing request would otherwise hide each streak of failures.
   */
  private held = 0;
  private innerFailed = false;
  private timedOut = false;
  private isSettled = false;

  constructor(
    private permit: Permit,
    /** Made after its call had started, so it misses inner calls that come after an `await`. */
    readonly isLate = false,
  ) {
    this.machine = permit.machine;
    this.slot = new Slot(permit.machine);
  }

  static late(permit: Permit): Scope {
    return new Scope(permit, true).open(permit, undefined);
  }

  /** The innermost running call of this machine in the present async context. */
  static current(machine: StateMachine): Scope | undefined {
    return Scope.nearest(context.current, machine);
  }

  /** The running calls of any machine in the present async context. */
  static allCurrent(): Scope[] {
    const scopes: Scope[] = [];
    for (let scope = context.current; scope; scope = scope.around) {
      if (scope.isOpen) scopes.push(scope);
    }
    return scopes;
  }

  private static nearest(from: Scope | undefined, machine: StateMachine): Scope | undefined {
    let scope = from;
    while (scope && !(scope.isOpen && scope.machine === machine)) scope = scope.around;
    return scope;
  }

  /** The nearest call around this one that is still running on the same machine. */
  get enclosing(): Scope | undefined {
    return Scope.nearest(this.around, this.machine);
  }

  /** What lets an inner call pass where an unrelated one would be refused. */
  get pass(): Permit | undefined {
    const { isOpen, permit } = this.host;
    return isOpen && permit.role !== 'free' ? permit : undefined;
  }

  open(permit: Permit, outer: Scope | undefined): this {
    context.hold();
    this.machine.breaker.nesting.scopes.add(this);
    this.permit = permit;
    // A stream may be subscribed to by work that its own method started.
    const isOwnWork = this.isSuspended && this.encloses(context.current);
    if (!isOwnWork) this.around = context.current;
    this.outer = isOwnWork ? undefined : outer;
    this.host = permit.role === 'guest' && this.outer?.pass ? this.outer.host : this;
    this.isOpen = true;
    this.isSuspended = false;
    if (this.outer) this.outer.inner++;
    if (this.machine.breaker.settings.maxConcurrent !== undefined) this.slot.take(this.outer?.slot);
    return this;
  }

  close(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    this.giveSlotBack();
    // Calls that each start the next would otherwise keep all the earlier ones alive.
    while (this.around && !this.around.isOpen) this.around = this.around.around;
    while (this.outer && !this.outer.isOpen && !this.outer.timedOut) this.outer = this.outer.outer;
    this.host = this;
    this.machine.breaker.nesting.scopes.delete(this);
    context.release();
  }

  giveSlotBack(): void {
    this.slot.giveBack();
    this.machine.admission.queue?.wake(this);
  }

  /** An iterator or a Node stream waits for its reader, or is being read again. */
  pause(isPaused: boolean): void {
    if (!this.isOpen || this.machine.breaker.settings.maxQueued === 0) return;
    if (this.slot.pause(isPaused)) this.machine.admission.queue?.wake(this);
  }

  /** The call has no outcome for now, and may be opened again. */
  suspend(): void {
    if (this.outer) this.outer.inner--;
    this.isSuspended = true;
    this.close();
    this.creditHeld();
  }

  inside<A, T>(work: (argument: A) => T, argument: A): T {
    return this.isOpen ? context.run(this, work, argument) : work(argument);
  }

  outside<A, T>(work: (argument: A) => T, argument: A): T {
    return this.isOpen ? context.run(this.around, work, argument) : work(argument);
  }

  /** What its inner calls go on to do is part of that one failure. */
  noteTimeout(): void {
    this.timedOut = true;
    // Only the nearest timeout is ever asked about, so the chain may end here.
    if (this.outer?.timedOut) this.outer.outer = undefined;
  }

  /** Whether other calls of the nest already account for this outcome. */
  repeats(outcome: Outcome): boolean {
    if (outcome === 'ignored') return false;
    for (let scope = this.outer; scope; scope = scope.outer) {
      if (scope.timedOut) return true;
    }
    return outcome === 'failed' ? this.innerFailed : this.inner > 0;
  }

  settle(outcome: Outcome, isRepeat: boolean, cause: unknown): void {
    const { machine, permit, outer } = this;
    this.isSettled = true;
    if (outcome === 'failed' && !isRepeat) {
      this.held = 0;
      for (let scope = outer; scope; scope = scope.outer) {
        scope.innerFailed = true;
        scope.creditHeld();
      }
      machine.fail(permit, cause);
      return;
    }
    machine.count(isRepeat ? 'ignored' : outcome);
    if (outcome === 'ignored' && this.inner === 0 && outer) outer.inner--;
    if (permit.role === 'probe') {
      if (outcome === 'succeeded') machine.credit(permit);
      else machine.release(permit);
      return;
    }
    if (outcome === 'succeeded' && !isRepeat) this.held++;
    if (outer?.isOpen && !outer.isSettled && outer.permit.phase === permit.phase) {
      outer.held += this.held;
      this.held = 0;
      if (outer.held >= MOST_HELD) outer.creditHeld();
    }
    this.creditHeld();
  }

  private creditHeld(): void {
    const { held, permit } = this;
    this.held = 0;
    // A probe is judged as a whole.
    if (permit.phase?.state !== 'closed') return;
    for (let success = 0; success < held; success++) this.machine.credit(permit);
  }

  private encloses(inner: Scope | undefined): boolean {
    let scope = inner;
    while (scope && scope !== this) scope = scope.around;
    return scope === this;
  }
}
