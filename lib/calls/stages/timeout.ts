import { AsyncResource } from 'node:async_hooks';
import { Timer, type TimerQueue } from '../../circuit/time/timer-queue.js';
import { CircuitTimeoutError, withoutStack } from '../../errors/call-errors.js';
import type { Call, TimeLimit } from '../call.js';
import { Stopwatch } from '../stopwatch.js';
import type { Stage } from './stage.js';

export class Timeout extends Timer implements TimeLimit {
  private asyncContext: AsyncResource | undefined = undefined;
  private hasExpired = false;

  constructor(
    /** Its length is the `timeout`, or the whole of `within` where the limit is what is left of that. */
    private readonly queue: TimerQueue,
    private readonly owner: { readonly call: Call },
    startedAt: number,
    readonly limit = queue.length,
  ) {
    super(startedAt + limit);
  }

  get isCutShort(): boolean {
    return this.limit < this.queue.length;
  }

  start(runsUserCode: boolean): void {
    if (this.setBy !== undefined || this.hasExpired) return;
    // The real timer is shared, so it fires in another request's async context unless that is kept.
    if (runsUserCode) this.asyncContext = new AsyncResource('CircuitTimeout');
    this.queue.add(this);
  }

  expire(): void {
    this.hasExpired = true;
    if (this.asyncContext) this.asyncContext.runInAsyncScope(this.timeOut.bind(this));
    else this.timeOut();
  }

  private timeOut(): void {
    const { limit } = this;
    const usual = this.queue.length;
    const { call } = this.owner;
    // The stack would show only the timer.
    const error = withoutStack(() => new CircuitTimeoutError(call.plan.breaker.name, usual));
    const isEvidence = !this.isCutShort || call.partition.retries.addSilence(limit / usual);
    const culprit = isEvidence ? 'dependency' : 'doubtful';
    call.timedOut(error, call.isCancelled ? 'nobody' : culprit);
  }
}

/** Ends a call that has no answer within its `timeout`, or within what is left of `retry.within`. */
export const timeout: Stage<Call> = {
  appliesTo: ({ plan, settings, inheritsTimeout }) =>
    plan.retry?.within !== undefined ||
    Boolean(plan.timeout ?? settings.timeout ?? inheritsTimeout),

  hasFastPath: true,

  enter(call) {
    const { breaker, retry } = call.plan;
    const whole = (call.context.timeout ?? breaker.settings.timeout) || undefined;
    const limit = call.timeLeft === undefined ? whole : Math.min(whole ?? Infinity, call.timeLeft);
    if (limit === undefined) return true;
    const { startedAt } = (call.stopwatch ??= new Stopwatch(breaker.environment, false));
    const usual = limit === whole ? limit : (retry?.within ?? limit);
    call.timeLimit = new Timeout(breaker.timers.of(usual), { call }, startedAt, limit);
    return true;
  },

  update(call) {
    const { state, timeLimit, plan, partition, error } = call;
    if (state === 'running') return;
    timeLimit?.cancel();
    if (state === 'suspended') call.timeLimit = undefined;
    if (state !== 'timed-out') return;
    const { timeoutMs } = error as CircuitTimeoutError;
    plan.breaker.reporter.publish(partition.key, { type: 'timeout', timeoutMs });
  },
};
