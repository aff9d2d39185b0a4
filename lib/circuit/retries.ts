import type { StateMachine } from './state-machine.js';

/** The budget is kept in hundredths of a retry, so that ten times 10 % makes a whole one. */
const COST = 100;

/** Why a retry was held back: the budget is spent, or the circuit is in trouble. */
export type Denial = 'budget' | 'circuit';

/** Whether one circuit or key can afford a retry. It is made at the first failure that wants one. */
export class Retries {
  /** Lifetime totals. A keyed circuit's include those of all its keys. */
  readonly totals = { made: 0, denied: 0 };
  private owed = 0;
  private silence = 0;

  constructor(private readonly machine: StateMachine) {}

  /** The retries that the budget would pay for now. */
  get left(): number {
    const { reserve } = this.machine.breaker.settings.retryBudget;
    return Math.max(0, Math.floor(reserve - this.owed / COST));
  }

  /** A dependency that is down, on trial or being spared needs fewer calls, not more. */
  get areWelcome(): boolean {
    const { state } = this.machine.current();
    const { ramp, limiter } = this.machine.admission;
    return state === 'closed' && !ramp && !limiter?.isRationing;
  }

  /**
   * An attempt that `within` cut short had only this share of its time, which says little. But with
   * no success between them, shares that add up to a whole are a timeout: then this is `true`.
   */
  addSilence(share: number): boolean {
    this.silence += share;
    if (this.silence < 1) return false;
    this.silence--;
    return true;
  }

  earn(): void {
    this.silence = 0;
    if (this.owed === 0) return;
    this.owed = Math.max(0, this.owed - this.machine.breaker.settings.retryBudget.percent);
  }

  /** Paid before the wait, so that calls which cannot be retried fail without waiting. */
  pay(): Denial | undefined {
    if (!this.areWelcome) return 'circuit';
    if (this.left < 1) return 'budget';
    this.owed += COST;
    return undefined;
  }

  refund(): void {
    this.owed = Math.max(0, this.owed - COST);
  }

  refill(): void {
    this.owed = this.silence = 0;
  }

  count(outcome: keyof Retries['totals']): void {
    const { root } = this.machine.breaker;
    this.totals[outcome]++;
    if (root !== this.machine) root.retries.totals[outcome]++;
  }
}
