import type { CircuitLimit } from '../state.js';
import type { Clock } from '../time/clock.js';
import type { Limit, Sample } from './limit.js';

/** A cap on the calls at once that stays as it was set. It stands in for a policy's limit in tests. */
export class ForcedLimit implements Limit {
  readonly isActive = true;
  readonly isFailing = false;
  readonly patience = Infinity;
  /** It has measured none, so refused callers are told the usual second. */
  readonly latency = undefined;
  refusedAt = -Infinity;
  listener: Limit['listener'] = undefined;
  private inFlight = 0;

  constructor(
    readonly concurrency: number,
    private readonly clock: Clock,
  ) {}

  get figures(): CircuitLimit {
    return { cause: 'latency', concurrency: this.concurrency };
  }

  checkForHang(): undefined {
    return undefined;
  }

  arrived(): void {
    // It learns nothing from the traffic.
  }

  admits(): boolean {
    if (this.inFlight < this.concurrency) return true;
    this.refusedAt = this.clock.now();
    return false;
  }

  start(): Sample {
    this.inFlight++;
    const sample = {
      isInFlight: true,
      stop: (): void => {
        sample.isInFlight = false;
        this.inFlight--;
      },
    };
    return sample;
  }

  wasStalled(): boolean {
    return false;
  }
}
