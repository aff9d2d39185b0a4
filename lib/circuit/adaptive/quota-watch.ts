import { resetOfQuota, ROUNDING_MS } from '../../failures/pushback.js';
import { CALM_MS } from '../policies/limit.js';
import { ENOUGH, RUN } from './evidence.js';
import type { CallSample } from './sample.js';
import type { Traffic } from './traffic.js';

/** Calls can overtake each other on their way, so one that is sent this soon after a rejected one may get in. */
const OVERTAKING_MS = 5;
/** Rejections that end this soon were no window's end, however its reset was rounded. */
const REFILL_MS = 100;

/** Follows rejections that say when a quota resets, and believes them unless calls succeed before that. */
export class QuotaWatch {
  /** A probe was rejected too. */
  isConfirmed = false;
  /** When the first call of the present rejections was sent. */
  private since: number | undefined = undefined;
  private resetsAt = -Infinity;
  private doubtsUntil = -Infinity;

  constructor(private readonly traffic: Traffic) {}

  /** The quota is one caller's own, or refills as it goes. */
  get isInDoubt(): boolean {
    return this.traffic.now < this.doubtsUntil;
  }

  /** So the dependency is well, and no call is worth sending until the reset. */
  get isSpent(): boolean {
    return this.since !== undefined && !this.isInDoubt;
  }

  /** The rejections in a row that open the circuit. */
  get proof(): number {
    return this.isConfirmed ? ENOUGH : RUN;
  }

  noteFailure({ startedAt }: CallSample, cause: unknown): void {
    const reset = resetOfQuota(cause);
    this.since = reset === undefined ? undefined : (this.since ?? startedAt);
    if (reset !== undefined) this.resetsAt = this.traffic.now + reset;
  }

  noteSuccess({ startedAt }: CallSample): void {
    const { since } = this;
    if (since === undefined || startedAt <= since + OVERTAKING_MS) return;
    this.since = undefined;
    const isEarly = startedAt < this.resetsAt - (startedAt - since < REFILL_MS ? 0 : ROUNDING_MS);
    if (isEarly) this.doubt();
  }

  /** The circuit has closed, after it opened for the quota. */
  recovered(): void {
    this.since = undefined;
    if (!this.isConfirmed) this.doubt();
  }

  private doubt(): void {
    this.isConfirmed = false;
    this.doubtsUntil = Math.max(this.resetsAt, this.traffic.now + CALM_MS);
  }
}
