import { resetOfQuota, ROUNDING_MS } from '../../failures/pushback.js';
import type { CircuitLimit } from '../state.js';
import type { Clock } from '../time/clock.js';
import { LONGEST_GAP_MS, type Pace, type Report } from './pace.js';
import { PushbackGauge } from './pushback-gauge.js';
import { QueueGauge } from './queue-gauge.js';
import { FIRST_RATE, RateSearch } from './rate-search.js';

/** Timers are late, so calls may catch up on this much time. */
const BURST_MS = 20;
/** The time over which other calls' rate is averaged, and for which their load is remembered. */
const OTHERS_MS = 500;
/** A call that takes this many times the usual may never end. */
const STUCK = 4;

/**
 * A token bucket at the rate that the dependency can take, from which other calls draw without
 * waiting. By Little's law the rate also bounds the calls at once, so a queue cannot run away.
 */
export class AdaptivePace implements Pace {
  private readonly search = new RateSearch();
  private readonly queue = new QueueGauge();
  private readonly pushback = new PushbackGauge();
  /** The policy's own, in calls a second. */
  private limit = Infinity;
  private tokens = 1;
  private at: number;
  private startedAt = -Infinity;
  /** Until then, a call has to wait. A rate that is not used must not grow. */
  private bindsUntil = -Infinity;
  private isHolding = false;
  /** The quota's present window, from the reset that the last rejection named. */
  private quota: { resetsAt: number; successes: number } | undefined = undefined;
  private rejectedAt = -Infinity;

  constructor(private readonly clock: Clock) {
    this.at = clock.now();
  }

  get rate(): number {
    const { own, others } = this.search;
    return Math.max(0, Math.min(own, this.limit - others));
  }

  /** The rate at which tokens come. */
  private get supply(): number {
    return Math.min(this.search.rate, this.limit);
  }

  delay(running: number, limit: CircuitLimit | undefined): number {
    const now = this.advance();
    const { latency } = this.queue;
    this.limit = limit?.rate ?? Infinity;
    // The policy's own cap keeps a place for other calls.
    const window = Math.min(this.window, (limit?.concurrency ?? Infinity) - 1);
    const gap = Math.max(LONGEST_GAP_MS, STUCK * latency);
    const forPlace = running < Math.max(1, window) ? 0 : this.startedAt + gap - now;
    const forToken = Math.min(OTHERS_MS, (1000 * (1 - this.tokens)) / this.supply);
    // Before any cut, a low rate rests only on the latency, which a single answer may have set.
    const isFree = running === 0 && !this.search.isShared && this.limit === Infinity;
    const forTurn = isFree
      ? Math.min(forToken, this.startedAt + 1000 / FIRST_RATE - now)
      : forToken;
    const delay = Math.max(0, forPlace, forTurn);
    if (delay > 0) this.bindsUntil = now + Math.min(delay, latency + OTHERS_MS);
    this.isHolding ||= delay > 0;
    return delay;
  }

  spend(calls: 1 | -1): void {
    this.startedAt = this.advance();
    if (this.isHolding) this.bindsUntil = Math.max(this.bindsUntil, this.startedAt);
    this.isHolding = false;
    this.draw(calls);
  }

  otherStarted(): void {
    this.advance();
    this.search.others += 1000 / OTHERS_MS;
    if (this.search.isShared || this.limit < Infinity) this.draw(1);
  }

  record({ result, cause, startedAt, isBackground }: Report): void {
    const now = this.advance();
    const { search, queue, pushback } = this;
    // A call that was sent before the last cut tells nothing of the present rate.
    const isCurrent = startedAt >= search.cutAt;
    if (result === 'failed') {
      if (isCurrent) this.fail(cause, now);
      return;
    }
    if (this.quota) this.quota.successes++;
    if (startedAt > this.rejectedAt && now < search.cutAt - ROUNDING_MS) this.endPause(now);
    if (!isCurrent) return;
    pushback.succeeded();
    if (!isBackground && !search.isShared) return;
    // The first answers after a cut are those of the quickest calls.
    const isFair = isBackground && now >= search.cutAt + 2 * queue.latency;
    const verdict = isFair ? queue.record(now - startedAt, this.window) : undefined;
    if (verdict === 'new') search.startOver(queue.latency);
    else if (verdict !== undefined) search.queued(verdict, queue.latency, now);
    else if (startedAt <= this.bindsUntil && search.rate < this.limit && !queue.isSuspecting) {
      search.grow(queue.latency, now);
    }
  }

  recovered(): void {
    this.pushback.restart();
    this.search.resume(this.advance());
  }

  private get window(): number {
    return (this.rate * this.queue.latency) / 1000 + 1;
  }

  private advance(): number {
    const { search, supply } = this;
    const now = this.clock.now();
    const elapsed = now - this.at;
    const burst = 1 + (supply * BURST_MS) / 1000;
    this.tokens = Math.min(burst, this.tokens + (supply * elapsed) / 1000);
    search.others *= Math.exp(-elapsed / OTHERS_MS);
    this.at = now;
    return now;
  }

  private draw(calls: number): void {
    const mostDebt = 1 + (this.supply * OTHERS_MS) / 1000;
    this.tokens = Math.max(-mostDebt, this.tokens - calls);
  }

  /** A second pause shows how many calls a window has, and how long it is. */
  private pause(milliseconds: number, now: number): void {
    const { search, quota } = this;
    search.cutAt += milliseconds;
    // A token bucket asks for a second too, and has no window.
    if (milliseconds <= (quota ? 0 : ROUNDING_MS)) return;
    this.quota = { resetsAt: now + milliseconds, successes: 0 };
    if (!quota?.successes) return;
    const length = this.quota.resetsAt - quota.resetsAt;
    search.spread((1000 * quota.successes) / Math.max(milliseconds, length), milliseconds);
  }

  /** Calls succeed long before the reset, so the quota was not theirs. */
  private endPause(now: number): void {
    this.search.cutAt = now;
    this.quota = undefined;
  }

  private fail(cause: unknown, now: number): void {
    const { search } = this;
    const verdict = this.pushback.failed(cause, search.rate, search.others, now);
    if (verdict === 'unrelated') search.hurry();
    if (verdict !== 'overload') return;
    search.rejected(now);
    this.rejectedAt = now;
    this.pause(resetOfQuota(cause) ?? 0, now);
    this.tokens = Math.min(this.tokens, 0);
  }
}
