import { CALM_MS } from '../policies/limit.js';
import type { CircuitLimit } from '../state.js';
import type { StallClock } from '../time/clock.js';
import { ConcurrencyLimit, QUEUE_SHARE } from './concurrency-limit.js';
import { ErrorWatch } from './error-watch.js';
import { average, BLIP_MS, ENOUGH, SLOW_SHARE } from './evidence.js';
import { type Queue, QueueWatch } from './queue-watch.js';
import { QuotaWatch } from './quota-watch.js';
import { RateLimit } from './rate-limit.js';
import type { Load } from './round.js';
import type { CallSample } from './sample.js';
import type { Traffic } from './traffic.js';

/** Of the latest failures: more timeouts than this are no stray ones. */
const TIMEOUT_SHARE = 1 / 3;

const rounded = (figure: number): number =>
  figure < 10 ? Number(figure.toPrecision(2)) : Math.round(figure);

/** Sets and lifts a closed circuit's one limit: a cap against a queue, or a rate limit against errors. */
export class Limits {
  refusedAt = -Infinity;
  /** The latest failure was a timeout. */
  wasLate = false;
  readonly quota: QuotaWatch;
  private current: ConcurrencyLimit | RateLimit | undefined = undefined;
  /** When a limit was last set, or last refused a call. */
  private usedAt = 0;
  /** Of the latest timeouts, those that came straight after a quick answer, as a queue's do not. */
  private strays = 0;
  private wasQuick = false;
  private readonly queue: QueueWatch;
  private readonly errors: ErrorWatch;

  constructor(
    private readonly traffic: Traffic,
    private readonly clock: StallClock,
    private readonly lifted: (reason: string) => void,
  ) {
    this.quota = new QuotaWatch(traffic);
    this.queue = new QueueWatch(traffic);
    this.errors = new ErrorWatch(traffic, clock);
  }

  get cap(): ConcurrencyLimit | undefined {
    return this.current instanceof ConcurrencyLimit ? this.current : undefined;
  }

  private get rate(): RateLimit | undefined {
    return this.current instanceof RateLimit ? this.current : undefined;
  }

  get isActive(): boolean {
    return this.current !== undefined;
  }

  /** Nothing is limited, and no failure has come for a while. */
  get isIdle(): boolean {
    return !this.isActive && this.errors.isQuiet;
  }

  /** Several of the latest failures were timeouts, and no stray ones. */
  get areTimingOut(): boolean {
    return this.errors.timeouts > TIMEOUT_SHARE && this.strays <= TIMEOUT_SHARE;
  }

  get followsOutage(): boolean {
    return this.rate?.followsOutage === true;
  }

  get figures(): CircuitLimit | undefined {
    const { cap, rate } = this;
    if (cap) return { cause: 'latency', concurrency: rounded(cap.limit) };
    return rate && { cause: rate.isRecovering ? 'recovery' : 'errors', rate: rounded(rate.limit) };
  }

  /** Comes before each decision. */
  checkForHang(isFailing: boolean): void {
    const { cap, rate } = this;
    const calm = this.traffic.now - this.usedAt;
    this.errors.retries.noteCall();
    rate?.advance(isFailing);
    if (rate?.endsIfNeedless(calm >= CALM_MS) ?? (calm >= CALM_MS && cap?.isNeedless(calm))) {
      this.lift('every call passes');
    } else if (!rate && (!cap || calm > BLIP_MS)) {
      const errors = this.errors.measure();
      // A rate limit is for failures that come quickly.
      if (errors && this.errors.timeouts < 1 / 2) {
        this.set(RateLimit.afterErrors(this.traffic, this.errors, errors));
      }
    }
  }

  /** `time` is by the circuit's own clock. */
  admits(time: number): boolean {
    if (this.current?.admits() !== false) return true;
    this.usedAt = this.traffic.now;
    this.refusedAt = time;
    return false;
  }

  /** Takes the time of an answer or of a timeout. */
  time(sample: CallSample, took: number, isLate: boolean): void {
    const { cap } = this;
    if (isLate) this.strays = average(this.strays, Number(this.wasQuick), ENOUGH + 1);
    this.wasQuick = took < SLOW_SHARE * this.traffic.patience;
    if (isLate && this.strays > TIMEOUT_SHARE) return;
    if (cap) {
      if (!cap.record(sample, took, isLate)) this.lift('the calls are slow whatever the load');
      return;
    }
    const queue = this.queue.record(sample, took, isLate);
    if (queue) this.judge(queue);
  }

  record(failed: boolean, sample: CallSample, took: number, isLate: boolean): void {
    this.errors.retries.noteOutcome(failed);
    if (failed) {
      this.wasLate = isLate;
      this.errors.time(took, isLate);
      if (!this.rate && !(isLate && this.cap)) this.errors.record(sample);
    }
    if (isLate || this.rate?.record(failed, sample) !== false) return;
    this.lift('the errors come whatever the load');
  }

  /** A queue has reached the timeout unseen, so what passed for the base latency was its doing. */
  capLate(load: Load): void {
    const { traffic } = this;
    traffic.base = Math.min(traffic.base, (QUEUE_SHARE * traffic.patience) / 2);
    this.setCap(load);
  }

  /** After an outage that was a queue, which has now drained. */
  resumeCap(limit: number): void {
    this.capLate({ place: 2 * limit, latency: this.traffic.patience });
  }

  /** `share` of the calls were failing before the outage. */
  recover(caution: number, share: number): void {
    const { baseline } = this.errors;
    if (caution === 1) baseline.noteBackground(share);
    baseline.endTolerance();
    this.set(RateLimit.afterOutage(this.traffic, this.errors, caution, this.wasLate));
  }

  /** Ends any limit, and keeps what trials have shown. */
  clear(): void {
    this.queue.restart();
    this.set(undefined);
  }

  private judge({ round, wait, isGrowing, isDoomed }: Queue): void {
    const { patience, inFlight } = this.traffic;
    // A queue that turns calls away, or drops the late ones, stops growing and shows in its failures.
    const isLong = wait >= patience / 2;
    const isFull = isLong || (isGrowing && wait >= QUEUE_SHARE * patience);
    // The stragglers of a burst time out together too, but leave no calls behind them.
    const isStanding = round.place > ENOUGH && inFlight > round.place / 2;
    if (isDoomed || (isFull && this.rate?.isProven)) this.setCap(round);
    else if (isLong && isStanding && round.isTimingOut && !this.errors.isQuiet) this.capLate(round);
  }

  private setCap(load: Load): void {
    const isProven = this.rate?.isProven === true;
    this.set(new ConcurrencyLimit(this.traffic, this.queue, load, isProven, this.clock));
    this.queue.restart();
  }

  private set(limit: ConcurrencyLimit | RateLimit | undefined): void {
    this.current = limit;
    this.usedAt = this.traffic.now;
    this.errors.restart();
  }

  private lift(reason: string): void {
    this.set(undefined);
    this.lifted(reason);
  }
}
