/** Successes that it takes to know the dependency's output well enough. */
const LEAST_SUCCESSES = 12;
/** How far under that output a rate must be to leave the dependency room, and plenty of room. */
const ROOM = 0.95;
const AMPLE_ROOM = 0.7;
/** What a success takes off the doubt: failures above an eighth add up, or any at ample room. */
const RELIEF = 0.15;
const RELIEF_AT_AMPLE_ROOM = 0.005;
/** Failures that settle it, and more for each call of the rate limit's window. */
const LEAST_DOUBT = 2.5;
const DOUBT_PER_CALL = 0.1;
const LEAST_SIGNS_OF_LIFE = 3;
const MEMORY_IN_WINDOWS = 40;

/**
 * Whether cutting the rate helps. An overloaded dependency stops failing once it gets fewer calls
 * than it has been serving. Failures that go on below that rate are not the load's.
 */
export class RateTrial {
  private doubt = 0;
  private doubtedCalls = 0;
  private doubtedFailures = 0;

  constructor(
    private calls = 0,
    private successes = 0,
    /** The sum of the rates at which those succeeded. */
    private served = 0,
  ) {}

  /** Successes a second. */
  get output(): number {
    return this.served / this.calls;
  }

  /** Whether the dependency has been serving far more than this. */
  hasAmpleRoom(rate: number): boolean {
    return this.successes >= LEAST_SUCCESSES && rate < AMPLE_ROOM * this.output;
  }

  /** Takes a call that was sent at `rate`. Once cutting is seen not to help, gives the share that fails anyway. */
  record(failed: boolean, rate: number, window: number): number | undefined {
    const load = this.successes < LEAST_SUCCESSES ? Infinity : rate / this.output;
    // Calls that had room tell nothing of the output, which would follow a falling rate for ever.
    if (load >= ROOM) this.add(failed, rate, window);
    const relief = this.hasAmpleRoom(rate) ? RELIEF_AT_AMPLE_ROOM : RELIEF;
    this.doubt += failed ? 1 : -relief;
    if (load >= ROOM || this.doubt <= 0) {
      this.doubt = this.doubtedCalls = this.doubtedFailures = 0;
      return undefined;
    }
    this.doubtedCalls++;
    this.doubtedFailures += Number(failed);
    if (this.doubt < LEAST_DOUBT + DOUBT_PER_CALL * window) return undefined;
    // With next to no successes it may be an outage, which is for opening to answer.
    if (this.doubtedCalls - this.doubtedFailures < LEAST_SIGNS_OF_LIFE) return undefined;
    return Math.min(1 - this.successes / this.calls, this.doubtedFailures / this.doubtedCalls);
  }

  private add(failed: boolean, rate: number, window: number): void {
    const kept = this.calls > MEMORY_IN_WINDOWS * window ? 0.5 : 1;
    this.calls = this.calls * kept + 1;
    this.successes = this.successes * kept + Number(!failed);
    this.served = this.served * kept + (failed ? 0 : rate);
  }
}
