import type { Config } from './config.js';

/** The budget is kept in hundredths of a retry, so that ten times 10 % makes a whole one. */
const COST = 100;

/** Whether one circuit or key can afford a retry. */
export class RetryBudget {
  /** Lifetime totals. A keyed circuit's include those of all its keys. */
  readonly totals = { made: 0, denied: 0 };
  private owed = 0;

  constructor(
    private readonly config: Config,
    private readonly parent: RetryBudget | undefined,
  ) {}

  /** The retries that it would pay for now. */
  get left(): number {
    return Math.max(0, Math.floor(this.config.settings.retryBudget.reserve - this.owed / COST));
  }

  earn(): void {
    this.owed = Math.max(0, this.owed - this.config.settings.retryBudget.percent);
  }

  pay(): boolean {
    if (this.left < 1) return false;
    this.owed += COST;
    return true;
  }

  refund(): void {
    this.owed = Math.max(0, this.owed - COST);
  }

  refill(): void {
    this.owed = 0;
  }

  count(outcome: keyof RetryBudget['totals']): void {
    this.totals[outcome]++;
    this.parent?.count(outcome);
  }
}
