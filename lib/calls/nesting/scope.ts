import type { Outcome } from '../../circuit/events/events.js';
import type { Partition } from '../../circuit/partition.js';
import type { Permit } from '../../circuit/phase.js';

/** A long outer call must not keep its inner successes from a window that others' failures reach. */
const MOST_HELD = 10;

/**
 * One call among nested calls on a partition, and what those inside it have counted for it. Inner
 * calls are nearest to the dependency, so their outcomes are the ones that count.
 */
export class Scope {
  /** Otherwise it was made after its call had started, and misses inner calls that follow an `await`. */
  isTraced = false;
  private isOpen = true;
  private outer: Scope | undefined = undefined;
  /** The call whose permit this one passes with. */
  private host: Scope = this;
  /** Inner calls that are in flight or have been counted. */
  private inner = 0;
  /**
   * Inner successes that wait for this call's end. If it fails by itself they are dropped: a cached
   * token fetched before every failing request would otherwise hide each streak of failures.
   */
  private held = 0;
  private innerFailed = false;
  private innerIgnored = false;
  private timedOut = false;
  private isSettled = false;

  constructor(
    private readonly partition: Partition,
    private permit: Permit,
  ) {}

  /** What lets an inner call pass where an unrelated one would be refused. */
  get pass(): Permit | undefined {
    const { isOpen, permit } = this.host;
    return isOpen && permit.role !== 'free' ? permit : undefined;
  }

  open(permit: Permit, outer: Scope | undefined): void {
    this.permit = permit;
    this.outer = outer;
    this.host = permit.role === 'guest' && outer?.pass ? outer.host : this;
    this.isOpen = this.isTraced = true;
    if (outer) outer.inner++;
  }

  /** After a timeout, what its inner calls go on to do is part of that one failure. */
  close(timedOut: boolean): void {
    this.isOpen = false;
    this.timedOut = timedOut;
    this.host = this;
    // Calls that each start the next would otherwise keep all the earlier ones alive.
    while (this.outer && !this.outer.isOpen && !this.outer.timedOut) this.outer = this.outer.outer;
    // Only the nearest timeout is ever asked about, so the chain may end there.
    if (timedOut && this.outer?.timedOut) this.outer.outer = undefined;
  }

  /** The call has no outcome for now, and may be opened again. */
  suspend(): void {
    if (this.outer) this.outer.inner--;
    this.close(false);
    this.creditHeld();
  }

  /** Whether other calls of the nest already account for this outcome. */
  repeats(outcome: Outcome): boolean {
    for (let scope = this.outer; scope; scope = scope.outer) {
      if (scope.timedOut) return true;
    }
    if (outcome === 'ignored') return this.innerIgnored;
    return outcome === 'failed' ? this.innerFailed : this.inner > 0;
  }

  settle(outcome: Outcome, isRepeat: boolean, cause: unknown): void {
    const { partition, permit, outer } = this;
    this.isSettled = true;
    if (outcome === 'failed' && !isRepeat) {
      this.held = 0;
      for (let scope = outer; scope; scope = scope.outer) {
        scope.innerFailed = true;
        scope.creditHeld();
      }
      partition.fail(permit, cause);
      return;
    }
    if (!isRepeat) partition.count(outcome);
    if (outcome === 'ignored' && outer) {
      outer.innerIgnored = true;
      if (this.inner === 0) outer.inner--;
    }
    if (permit.role === 'probe') {
      if (outcome === 'succeeded') partition.credit(permit);
      else partition.machine.release(permit);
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
    for (let success = 0; success < held; success++) this.partition.credit(permit);
  }
}
