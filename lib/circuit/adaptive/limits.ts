import { CALM_MS } from '../policies/limit.js';
import type { CircuitLimit } from '../state.js';
import type { StallClock } from '../time/clock.js';
import { ConcurrencyLimit, type Load, QUEUE_SHARE } from './concurrency-limit.js';
import { ErrorWatch } from './error-watch.js';
import { BLIP_MS, ENOUGH, MARGIN } from './evidence.js';
import { QueueWatch } from './queue-watch.js';
import { RateLimit } from './rate-limit.js';
import type { CallSample } from './sample.js';
import type { Traffic } from './traffic.js';

/** Of the patience: a call that takes this long is as good as lost. */
export const LATE_SHARE = 0.9;

const rounded = (figure: number): number =>
  figure < 10 ? Number(figure.toPrecision(2)) : Math.round(figure);

/** Sets and lifts a closed circuit's one limit: a cap against a queue, or a pace against errors. */
export class Limits {
  cap: ConcurrencyLimit | undefined = undefined;
  refusedAt = -Infinity;
  /** The latest failure was a timeout. */
  wasLate = false;
  private pace: RateLimit | undefined = undefined;
  /** When a limit was last set, or last refused a call. */
  private usedAt = 0;
  private readonly queue: QueueWatch;
  private readonly errors: ErrorWatch;

  constructor(
    private readonly traffic: Traffic,
    clock: StallClock,
    private readonly lifted: (reason: string) => void,
  ) {
    this.queue = new QueueWatch(traffic);
    this.errors = new ErrorWatch(traffic, clock);
  }

  get isActive(): boolean {
    return this.cap !== undefined || this.pace !== undefined;
  }

  /** Nothing is limited, and no failure has come for a while. */
  get isIdle(): boolean {
    return !this.isActive && this.errors.isQuiet;
  }

  /** Several of the latest failures were timeouts. */
  get areTimingOut(): boolean {
    return this.errors.timeouts > 1 / ENOUGH;
  }

  get followsOutage(): boolean {
    return this.pace?.followsOutage === true;
  }

  get figures(): CircuitLimit | undefined {
    const { cap, pace } = this;
    if (cap) return { cause: 'latency', concurrency: rounded(cap.limit) };
    return pace && { cause: pace.isRecovering ? 'recovery' : 'errors', rate: rounded(pace.limit) };
  }

  /** Comes before each decision. */
  review(isFailing: boolean): void {
    const { cap, pace } = this;
    const calm = this.traffic.now - this.usedAt;
    pace?.advance(isFailing);
    if (pace?.endsIfNeedless(calm >= CALM_MS) ?? (calm >= CALM_MS && cap?.isNeedless(calm))) {
      this.lift('every call passes');
    } else if (!pace && (!cap || calm > BLIP_MS)) {
      const errors = this.errors.measure();
      // A pace is for failures that come quickly.
      if (errors && this.errors.timeouts < 1 / 2) {
        this.set(undefined, RateLimit.afterErrors(this.traffic, this.errors, errors));
      }
    }
  }

  /** `time` is by the circuit's own clock. */
  admits(time: number): boolean {
    if ((this.cap ?? this.pace)?.admits() !== false) return true;
    this.usedAt = this.traffic.now;
    this.refusedAt = time;
    return false;
  }

  /** Takes the time of an answer or of a timeout. */
  time(sample: CallSample, took: number, isLate: boolean): void {
    const { cap, queue } = this;
    if (cap) {
      if (!cap.record(sample, took, isLate)) this.lift('the calls are slow whatever the load');
      return;
    }
    const { patience } = this.traffic;
    const isDoomed = queue.record(sample, took, isLate) >= LATE_SHARE * patience;
    const { latest, wait } = queue;
    if (latest === undefined) return;
    // A queue that turns calls away, or drops the late ones, stops growing and shows in its failures.
    const isLong = wait >= patience / 2;
    const isFull = isLong || (queue.isGrowing && wait >= QUEUE_SHARE * patience);
    const isTimingOut = latest.timeouts > MARGIN * latest.answers && !this.errors.isQuiet;
    if (isDoomed || (isFull && this.pace?.isProven)) this.setCap(latest);
    else if (isLong && isTimingOut && latest.place > ENOUGH) this.capLate(latest);
  }

  record(failed: boolean, sample: CallSample, took: number, isLate: boolean): void {
    if (failed) {
      this.wasLate = isLate;
      this.errors.time(took, isLate);
      if (!this.pace && !(isLate && this.cap)) this.errors.record(sample);
    }
    if (isLate || this.pace?.record(failed, sample) !== false) return;
    this.lift('the errors come whatever the load');
  }

  /** A queue has reached the timeout unseen, so what passed for the base latency was its doing. */
  capLate(load: Load): void {
    const { traffic } = this;
    traffic.base = Math.min(
      traffic.base,
      Math.max(this.queue.slow, (QUEUE_SHARE * traffic.patience) / 2),
    );
    this.setCap(load);
  }

  /** After an outage that was a queue, which has now drained. */
  resumeCap(limit: number): void {
    this.capLate({ place: 2 * limit, latency: this.traffic.patience });
  }

  /** `share` of the calls were failing before the outage. */
  recover(caution: number, share: number): void {
    if (caution === 1) this.errors.background = Math.min(1 - 2 * MARGIN, share);
    this.errors.tolerated = 0;
    this.set(undefined, RateLimit.afterOutage(this.traffic, this.errors, caution, this.wasLate));
  }

  /** Ends any limit, and keeps what trials have shown. */
  clear(): void {
    this.queue.restart();
    this.set(undefined, undefined);
  }

  private setCap(load: Load): void {
    this.set(
      new ConcurrencyLimit(this.traffic, this.queue, load, this.pace?.isProven === true),
      undefined,
    );
    this.queue.restart();
  }

  private set(cap: ConcurrencyLimit | undefined, pace: RateLimit | undefined): void {
    [this.cap, this.pace] = [cap, pace];
    this.usedAt = this.traffic.now;
    this.errors.restart();
  }

  private lift(reason: string): void {
    this.set(undefined, undefined);
    this.lifted(reason);
  }
}
