import type { Errors } from './error-watch.js';
import type { Traffic } from './traffic.js';

/** Of the successes that came before a limit. Its first cut, and chance, take some. */
const LEAST_SHARE = 0.7;
/** After this many calls, a change in the demand is no longer the limit's doing. */
const DEMAND_CALLS = 600;

/** By more than chance would make it, where `due` was worked out from `basis` calls. */
function isShort(seen: number, due: number, basis: number): boolean {
  // It is asked again at each call, so `due` gets two deviations.
  return seen < due * (1 - Math.sqrt(1 / basis + 4 / due));
}

/**
 * Whether a rate limit refuses good calls. In an overload, a refusal only takes a failure's place, so
 * callers ask for as much as before, and get as much.
 */
export class Goodput {
  private successes = 0;
  private readonly since: number;
  private readonly offered: number;

  constructor(
    private readonly traffic: Traffic,
    private readonly before: Errors,
  ) {
    this.since = traffic.now;
    this.offered = traffic.offered;
  }

  /** Takes an outcome. `false` once calls or successes are missing. Errors that `mayLag` hide the successes. */
  holds(failed: boolean, mayLag: boolean): boolean {
    const { traffic } = this;
    const { rate, share, calls } = this.before;
    if (!failed) this.successes++;
    const offered = traffic.offered - this.offered;
    const due = (rate * (traffic.now - this.since)) / 1000;
    // The failing calls were a batch that is over, or retries that a refusal ends.
    if (offered < DEMAND_CALLS && isShort(offered, due * (1 - share / 2), calls)) return false;
    // The latest calls' successes are still to come.
    const served = this.successes + traffic.inFlight;
    return mayLag || !isShort(served, LEAST_SHARE * due * (1 - share), calls * (1 - share));
  }
}
