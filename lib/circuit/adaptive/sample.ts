import type { Linked, LinkedList } from '../linked-list.js';
import type { Sample, Stop } from '../policies/limit.js';

export interface SampleListener {
  stopped(sample: CallSample, how: Stop): void;
}

/** One call under the adaptive policy. It keeps the limits as they were, to be judged by. */
export class CallSample implements Sample, Linked<CallSample> {
  previous: CallSample | undefined = undefined;
  next: CallSample | undefined = undefined;
  list: LinkedList<CallSample> | undefined = undefined;
  /** The calls admitted just before this one that ended on time. */
  timelyBefore = 0;
  /** The calls in flight once it was admitted, itself included. */
  place = 1;
  cap: number | undefined = undefined;
  /** Admitted while the cap was halved. */
  isOnTrial = false;
  /** Calls a second, if their rate was limited. */
  rate: number | undefined = undefined;
  /** How long it waited for the dependency, our own stalls apart. */
  took: number | undefined = undefined;
  isTimed = false;

  constructor(
    readonly listener: SampleListener,
    /** Tells its closed period from later ones. None for a call of the half-open state. */
    readonly period: object | undefined,
    readonly isProbe: boolean,
    /** By the clock that stands still in our own stalls. */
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
