import type { StateMachine } from '../state-machine.js';

/** One call's claim on `maxConcurrent`. The slot itself moves to an inner call and back. */
export class Slot {
  private isWanted = false;
  private isInHand = false;
  private isLent = false;
  private lender: Slot | undefined = undefined;

  constructor(private readonly machine: StateMachine) {}

  get canLend(): boolean {
    return this.isInHand;
  }

  /** An inner call still has the slot, so this one needs no other. */
  get isAway(): boolean {
    return this.isLent;
  }

  take(outer: Slot | undefined): void {
    this.isWanted = true;
    if (this.isLent) return;
    this.isInHand = true;
    if (outer?.isInHand) {
      outer.isInHand = false;
      outer.isLent = true;
      this.lender = outer;
    } else {
      this.machine.admission.slots.occupy();
    }
  }

  /** A slot that is lent stays with the inner call, which passes it on when it ends. */
  giveBack(): void {
    this.isWanted = false;
    while (this.lender && !this.lender.isWanted) this.skipLender(this.lender);
    if (!this.isInHand) return;
    this.isInHand = false;
    const { lender } = this;
    this.lender = undefined;
    if (lender === undefined) {
      this.machine.admission.slots.vacate();
      return;
    }
    lender.isLent = false;
    lender.isInHand = true;
  }

  private skipLender(lender: Slot): void {
    this.lender = lender.lender;
    lender.isLent = false;
    lender.lender = undefined;
  }
}
