import { MARGIN } from './evidence.js';
import type { CallSample } from './sample.js';

/** The quickest of this many answers shows the wait that all share, and not the long tail. */
const GROUP = 4;

/** The calls in flight, and the latency that came with them. */
export interface Load {
  readonly place: number;
  readonly latency: number;
}

/** The answers of a short stretch of time: a quarter of a call, and one group at least. */
export class Round implements Load {
  answers = 0;
  private timeouts = 0;
  private time = 0;
  private places = 0;
  private ended = 0;
  private quickest = Infinity;
  private floors = 0;
  private startedAt = 0;

  get latency(): number {
    return this.time / this.answers;
  }

  /** The calls in flight that these met. */
  get place(): number {
    return this.places / this.answers;
  }

  /** What even a quick call took. */
  get floor(): number {
    return (GROUP * this.floors) / this.answers;
  }

  /** Of the calls that these met, the share that ended before them. In a queue, that is all. */
  get order(): number {
    return this.ended / this.places;
  }

  /** One timeout is no more than a long tail brings. */
  get isTimingOut(): boolean {
    return this.timeouts > Math.max(1, MARGIN * this.answers);
  }

  /** `true` when that completes the round. */
  add({ place, ended }: CallSample, took: number, isTimeout: boolean, now: number): boolean {
    if (this.answers++ === 0) this.startedAt = now;
    this.timeouts += Number(isTimeout);
    this.time += took;
    this.places += place;
    this.ended += ended;
    this.quickest = Math.min(this.quickest, took);
    if (this.answers % GROUP !== 0) return false;
    this.floors += this.quickest;
    this.quickest = Infinity;
    return now - this.startedAt >= this.floor / GROUP;
  }
}
