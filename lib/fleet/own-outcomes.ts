import type { CallTotals } from '../circuit/state.js';
import { RUN_OF_FAILURES } from './deferral.js';
import type { SuccessInterval } from './success-interval.js';
import { SUCCEEDING_ELSEWHERE } from './protocol.js';

/** How far apart a success here and a failure elsewhere may lie, and still be of the same time. */
const SAME_TIME_MS = 5000;

/** What the calls of one circuit or key on this instance say, to be held against what the fleet says. */
export class OwnOutcomes {
  /** In a row, since the last success or closing. */
  failures = 0;
  /** The fleet has closed while calls failed here, and none has succeeded since. */
  private hasOutlastedClosing = false;
  private othersFailedAt = -Infinity;
  private successesThen = 0;

  constructor(
    private readonly totals: Readonly<CallTotals>,
    private readonly successInterval: SuccessInterval,
  ) {}

  succeeded(): void {
    this.failures = 0;
    this.hasOutlastedClosing = false;
  }

  othersBeganFailing(now: number): void {
    this.othersFailedAt = now;
    this.successesThen = this.totals.succeeded;
  }

  hasSucceededMeanwhile(now: number): boolean {
    return now - this.othersFailedAt < SAME_TIME_MS && this.totals.succeeded > this.successesThen;
  }

  /** How long the next success is worth waiting for. 0 for an instance that is idle. */
  patience(now: number): number {
    return this.successInterval.overdueIn(this.totals, now);
  }

  doubtsOpening(now: number): boolean {
    if (this.hasSucceededMeanwhile(now)) return true;
    return this.failures < RUN_OF_FAILURES && this.patience(now) > 0;
  }

  /** Another's probe closes a failing instance once. If that was in vain, only its own probes do. */
  doubtsClosing(reason: string): boolean {
    return this.failures > 0 && (this.hasOutlastedClosing || reason === SUCCEEDING_ELSEWHERE);
  }

  fleetClosed(): void {
    this.hasOutlastedClosing ||= this.failures > 0;
    this.failures = 0;
    this.othersFailedAt = -Infinity;
  }

  clear(): void {
    this.succeeded();
    this.othersFailedAt = -Infinity;
  }
}
