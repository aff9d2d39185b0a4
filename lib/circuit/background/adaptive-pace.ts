import { retryAfterHeader } from '../../failures/retry-after-header.js';
import type { CircuitLimit } from '../state.js';
import type { Clock } from '../time/clock.js';
import { LONGEST_GAP_MS, type Pace, type Report } from './pace.js';
import { PushbackGauge } from './pushback-gauge.js';
import { QueueGauge } from './queue-gauge.js';
import { RateSearch } from './rate-search.js';

/** Timers are late, so calls may catch up on this much time. */
const BURST_MS = 20;
/** The time over which other calls' rate is averaged, and for which their load is remembered. */
const OTHERS_MS = 500;
/** A call that takes this many times the usual may never end. */
const STUCK = 4;
/** `Retry-After` is rounded up to whole seconds. */
const ROUNDING_MS = 1000;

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
  /** The successes since calls began to wait. */
  private stretch = { since: 0, successes: 0 };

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
    const delay = Math.max(
      0,
      forPlace,
      Math.min(OTHERS_MS, (1000 * (1 - this.tokens)) / this.supply),
    );
    if (now >= this.bindsUntil + OTHERS_MS) this.stretch = { since: now, successes: 0 };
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
    this.stretch.successes++;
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

  private fail(cause: unknown, now: number): void {
    const { search, stretch } = this;
    const verdict = this.pushback.failed(cause, search.rate, now);
    if (verdict === 'unrelated') search.hurry();
    if (verdict !== 'overload') return;
    search.rejected(now);
    const pause = retryAfterHeader(cause) ?? 0;
    const length = now - stretch.since + Math.max(1, pause - ROUNDING_MS / 2);
    if (pause > 0) {
      search.pause(pause, pause > ROUNDING_MS ? (1000 * stretch.successes) / length : 0);
    }
    this.tokens = Math.min(this.tokens, 0);
  }
}
