import type { CircuitLimit } from '../state.js';
import type { ConcurrencyLimit } from './concurrency-limit.js';
import type { RateLimit } from './rate-limit.js';

const rounded = (figure: number): number =>
  figure < 10 ? Number(figure.toPrecision(2)) : Math.round(figure);

/** The two limits of one policy, while it has either. */
export class Limits {
  concurrency: ConcurrencyLimit | undefined = undefined;
  rate: RateLimit | undefined = undefined;
  refusedAt = -Infinity;
  private cause: CircuitLimit['cause'] | undefined = undefined;

  /** `usedAt` is when a limit was last set, or last refused a call. */
  constructor(public usedAt: number) {}

  /** Once a call has been refused. */
  get figures(): CircuitLimit | undefined {
    const { cause, concurrency, rate } = this;
    if (cause === undefined) return undefined;
    const limit: CircuitLimit = { cause };
    if (concurrency) limit.concurrency = rounded(concurrency.limit);
    if (rate) limit.rate = rounded(rate.limit);
    return limit;
  }

  /** A canary passes a limit that is full of hung calls, to find out whether the hang is over. */
  admits(inFlight: number, now: number, isCanary: boolean): boolean {
    const { concurrency, rate } = this;
    if (rate && !rate.hasToken) return this.refuse(rate.isRecovering ? 'recovery' : 'errors', now);
    if (!isCanary && concurrency?.admits(inFlight, now) === false) {
      return this.refuse('latency', now);
    }
    rate?.spend();
    return true;
  }

  private refuse(cause: CircuitLimit['cause'], now: number): false {
    this.usedAt = this.refusedAt = now;
    this.cause = cause;
    return false;
  }
}
