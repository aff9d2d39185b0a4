import { isThrottled, mayBeOverload } from '../../failures/pushback.js';

/** Failures that go on at this share of the job's rate that was just served are not the load's. */
const FAR_UNDER = 0.4;
/** Denser failures than these are an overload whatever the rate. */
const MOST_USUAL = 0.15;
/** Failures beyond twice the usual share show the load once they are this many. */
const EXCESS = 6;
/** A usual share is forgotten after a stretch in which this many failures did not come. */
const MISSING = 6;

/** Cuts with no recovery between them. */
interface Decline {
  rate: number;
  /** The most successes a second between two of its failures, which no burst can have swelled. */
  served: number;
  successes: number;
  failures: number;
}

/**
 * Tells the 503s and timeouts that come with the load from those that come anyway. Errors that do
 * not name the load, such as a bad record's, are left to the policy's trials.
 */
export class PushbackGauge {
  private usual = 0;
  private excess = 0;
  private failedAt = 0;
  private successes = 0;
  private decline: Decline | undefined = undefined;

  succeeded(): void {
    this.excess = Math.max(0, this.excess - 2 * this.usual);
    if (++this.successes * this.usual > MISSING) this.usual = 0;
  }

  /** Takes a failure at this `rate`, of which `others` is not the job's. `'unrelated'` says that the latest cuts were in vain. */
  failed(
    cause: unknown,
    rate: number,
    others: number,
    now: number,
  ): 'overload' | 'unrelated' | undefined {
    if (isThrottled(cause)) return 'overload';
    if (!mayBeOverload(cause)) return undefined;
    const decline = this.extendDecline(rate, now);
    if (this.usual > 0 && ++this.excess < EXCESS) return undefined;
    this.usual = this.excess = 0;
    const share = decline.failures / (decline.successes + decline.failures);
    const isFarUnder = rate - others < FAR_UNDER * (decline.served - others);
    if (!isFarUnder || share > MOST_USUAL) return 'overload';
    this.usual = share;
    this.decline = undefined;
    return 'unrelated';
  }

  /** An outage has come between. */
  restart(): void {
    this.decline = undefined;
    this.excess = 0;
  }

  private extendDecline(rate: number, now: number): Decline {
    const { decline, successes, failedAt } = this;
    [this.successes, this.failedAt] = [0, now];
    if (decline === undefined || rate > Math.max(decline.rate, decline.served)) {
      return (this.decline = { rate, served: 0, successes: 0, failures: 0 });
    }
    decline.rate = rate;
    decline.successes += successes;
    decline.failures++;
    if (successes > 1 / MOST_USUAL) {
      decline.served = Math.max(decline.served, (1000 * successes) / (now - failedAt + 1));
    }
    return decline;
  }
}
