import type { Config } from '../config.js';

/** The slots of one bulkhead that are in use. */
export class SlotCount {
  inUse = 0;
  /** Those held by a stream that waits for its reader. */
  paused = 0;
  /** The other bulkheads' slots for which the holders of these are waiting, and how many do. */
  private waitsFor: Map<SlotCount, number> | undefined = undefined;

  constructor(private readonly config: Config) {}

  get free(): number {
    return (this.config.settings.maxConcurrent ?? Infinity) - this.inUse;
  }

  countWait(other: SlotCount, change: 1 | -1): void {
    const waitsFor = (this.waitsFor ??= new Map<SlotCount, number>());
    const count = (waitsFor.get(other) ?? 0) + change;
    if (count === 0) waitsFor.delete(other);
    else waitsFor.set(other, count);
  }

  /** Whether a call that holds one of `holds` could wait for one of these for ever. */
  wouldDeadlock(holds: readonly SlotCount[]): boolean {
    if (holds.length === 0) return false;
    const reached = new Set(this.waitsFor?.keys());
    for (const slots of reached) {
      for (const next of slots.waitsFor?.keys() ?? []) reached.add(next);
    }
    return holds.some((held) => reached.has(held));
  }
}

/** One call's claim on `maxConcurrent`. The slot itself moves to an inner call and back. */
export class Slot {
  /** Its call is in flight. */
  isClaimed = false;
  private isInHand = false;
  private isPaused = false;
  private outer: Slot | undefined = undefined;
  private borrower: Slot | undefined = undefined;
  private lender: Slot | undefined = undefined;

  constructor(private readonly count: SlotCount) {}

  get canLend(): boolean {
    return this.holder !== undefined;
  }

  /** An inner call still has the slot, so this one needs no other. */
  get isLent(): boolean {
    return this.borrower !== undefined;
  }

  /** The claim of the nearest call around this one that is still in flight. */
  get enclosing(): Slot | undefined {
    while (this.outer && !this.outer.isClaimed) this.outer = this.outer.outer;
    return this.outer;
  }

  /** A paused stream passes the slot on: the body of the loop over it would else wait for ever. */
  private get holder(): Slot | undefined {
    if (this.isInHand) return this;
    return this.borrower?.isPaused ? this.borrower.holder : undefined;
  }

  take(outer: Slot | undefined): void {
    this.isClaimed = true;
    this.outer = outer;
    if (this.isLent) return;
    this.hand(true);
    const lender = outer?.holder;
    if (lender === undefined) {
      this.count.inUse++;
      return;
    }
    lender.hand(false);
    lender.borrower = this;
    this.lender = lender;
  }

  /** A slot that is lent stays with the inner call, which passes it on when it ends. */
  giveBack(): void {
    this.isClaimed = false;
    // Calls that each start the next would otherwise keep all the earlier ones alive.
    this.outer = this.enclosing;
    while (this.lender && !this.lender.isClaimed) this.skipLender(this.lender);
    this.pause(false);
    if (!this.isInHand) return;
    this.hand(false);
    const { lender } = this;
    this.lender = undefined;
    if (lender === undefined) {
      this.count.inUse--;
      return;
    }
    lender.borrower = undefined;
    lender.hand(true);
  }

  /** Returns whether that is a change. */
  pause(isPaused: boolean): boolean {
    if (isPaused === this.isPaused) return false;
    this.isPaused = isPaused;
    if (this.isInHand) this.count.paused += isPaused ? 1 : -1;
    return true;
  }

  private hand(isInHand: boolean): void {
    this.isInHand = isInHand;
    if (this.isPaused) this.count.paused += isInHand ? 1 : -1;
  }

  private skipLender(lender: Slot): void {
    this.lender = lender.lender;
    if (this.lender) this.lender.borrower = this;
    lender.borrower = lender.lender = undefined;
  }
}
