import { isThrottled, mayBeOverload } from '../../failures/pushback.js';
import type { Report } from './pace.js';

/** Each success pays for this many retries, so that they speed up as first attempts do. */
const RETRIES_PER_SUCCESS = 2;
/** The successes after which an overload is over. */
const CALM = 16;

/** The background retries that successes have paid for since the last failure. */
export class RetryCredit {
  private credit = 0;
  private successes = CALM;
  /** When the latest call that failed was sent. The success of an earlier one is old news. */
  private failedAt = -Infinity;

  get isPaid(): boolean {
    return this.credit > 0;
  }

  get isCalm(): boolean {
    return this.successes >= CALM;
  }

  spend(): void {
    this.credit = Math.max(0, this.credit - 1);
  }

  /** No more is saved up than the calls that are `waiting` could use. */
  record({ result, cause, startedAt }: Report, waiting: number): void {
    if (result === 'failed') {
      this.credit = 0;
      this.failedAt = Math.max(this.failedAt, startedAt);
      if (isThrottled(cause) || mayBeOverload(cause)) this.successes = 0;
    } else if (startedAt >= this.failedAt) {
      this.credit = Math.min(waiting, this.credit) + RETRIES_PER_SUCCESS;
      this.successes++;
    }
  }
}
