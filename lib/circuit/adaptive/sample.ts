import type { Sample, Stop } from '../policies/limit.js';

export interface SampleListener {
  stopped(sample: CallSample, how: Stop): void;
}

/** One call under the adaptive policy. Its outcome tells of the time when it was sent. */
export class CallSample implements Sample {
  /** The calls in flight once it was sent, itself included. */
  place = 1;
  /** The calls that had ended when it was sent, and from its own end, those that ended meanwhile. */
  ended = 0;
  /** As `Traffic` counts it. */
  generation = -1;
  /** How long it waited for the dependency, our own stalls apart. */
  took: number | undefined = undefined;
  /** Its time has been used, or is of no use. */
  isTimed = false;

  constructor(
    readonly listener: SampleListener,
    /** Among the calls that were sent, and among all that were offered. */
    readonly number: number,
    readonly arrival: number,
    readonly startedAt: number,
    readonly stalledBefore: number,
  ) {}

  get isInFlight(): boolean {
    return this.took === undefined;
  }

  stop(how: Stop): void {
    this.listener.stopped(this, how);
  }
}
