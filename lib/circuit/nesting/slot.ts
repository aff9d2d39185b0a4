import type { StateMachine } from '../state-machine.js';

/** One call's claim on `maxConcurrent`. The slot itself moves to an inner call and back. */
export class Slot {
  private isWanted = false;
  private isInHand = false;
  private isPaused = false;
  private borrower: Slot | undefined = undefined;
  private lender: Slot | undefined = undefined;

  constructor(private readonly machine: StateMachine) {}

  get canLend(): boolean {
    return this.holder !== undefined;
  }

  /** An inner call still has the slot, so this one needs no other. */
  get isAway(): boolean {
    return this.borrower !== undefined;
  }

  /** A paused stream passes the slot on: the body of the loop over it would else wait for ever. */
  private get holder(): Slot | undefined {
    if (this.isInHand) return this;
    return this.borrower?.isPaused ? this.borrower.holder : undefined;
  }

  take(outer: Slot | undefined): void {
    this.isWanted = true;
    if (this.isAway) return;
    this.hand(true);
    const lender = outer?.holder;
    if (lender) {
      lender.hand(false);
      lender.borrower = this;
      this.lender = lender;
    } else {
      this.machine.admission.slots.occupy();
    }
  }

  /** A slot that is lent stays with the inner call, which passes it on when it ends. */
  giveBack(): void {
    this.isWanted = false;
    while (this.lender && !this.lender.isWanted) this.skipLender(this.lender);
    this.pause(false);
    if (!this.isInHand) return;
    this.hand(false);
    const { lender } = this;
    this.lender = undefined;
    if (lender === undefined) {
      this.machine.admission.slots.vacate();
      return;
    }
    lender.borrower = undefined;
    lender.hand(true);
  }

  /** Returns whether that is a change. */
  pause(isPaused: boolean): boolean {
    if (isPaused === this.isPaused) return false;
    this.isPaused = isPaused;
    if (this.isInHand) this.machine.admission.slots.notePause(isPaused);
    return true;
  }

  private hand(isInHand: boolean): void {
    this.isInHand = isInHand;
    if (this.isPaused) this.machine.admission.slots.notePause(isInHand);
  }

  private skipLender(lender: Slot): void {
    this.lender = lender.lender;
    if (this.lender) this.lender.borrower = this;
    lender.borrower = lender.lender = undefined;
  }
}
