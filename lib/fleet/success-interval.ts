import type { CallTotals } from '../circuit/state.js';

export const SAMPLE_EVERY_MS = 500;
/** A longer silence is a pause in the traffic, and says nothing of its rate. */
const LONGEST_GAP_MS = 10_000;
/** A long gap is remembered through the next twenty or so short ones. */
const DECAY = 0.95;
/** Calls come at random, so a success is overdue only after this many gaps. */
const GAPS = 6;

/** How often one circuit's calls succeed on this instance. It samples the totals, so no call reads a clock. */
export class SuccessInterval {
  private successes: number;
  private sampledAt = -Infinity;
  private succeededAt = -Infinity;
  private lastAdded = 0;
  private gap = 0;

  constructor(private readonly totals: Readonly<CallTotals>) {
    this.successes = totals.succeeded;
  }

  sample(now: number): void {
    const added = this.totals.succeeded - this.successes;
    if (added > 0) {
      const elapsed = now - this.succeededAt;
      // The last few calls of a busy spell are not a low rate.
      const mean = elapsed / Math.max(added, this.lastAdded);
      const gap = Math.max(this.sampledAt - this.succeededAt, mean);
      if (elapsed <= LONGEST_GAP_MS) this.gap = Math.max(gap, this.gap * DECAY);
      this.successes += added;
      this.succeededAt = now;
    }
    this.lastAdded = added;
    this.sampledAt = now;
  }

  /** How long until a success is overdue, for the circuit or for the key that has these totals. */
  overdueIn({ succeeded }: Readonly<CallTotals>, now: number): number {
    if (succeeded === 0) return 0;
    this.sample(now);
    // A key is taken to have its usual share of the circuit's calls.
    const gap = (this.gap * this.successes) / succeeded;
    const wait = this.succeededAt + Math.max(SAMPLE_EVERY_MS, GAPS * gap) - now;
    return Math.min(LONGEST_GAP_MS, Math.max(0, wait));
  }
}
