import { AsyncResource } from 'node:async_hooks';
import { Timer } from '../../circuit/time/timer-queue.js';
import { CircuitTimeoutError, withoutStack } from '../../errors/call-errors.js';
import type { Call, TimeLimit } from '../call.js';
import { Stopwatch } from '../stopwatch.js';
import type { Stage } from './stage.js';

class Timeout extends Timer implements TimeLimit {
  private onTimeout: (() => void) | undefined = undefined;
  private asyncContext: AsyncResource | undefined = undefined;

  constructor(
    private readonly call: Call,
    private readonly stopwatch: Stopwatch,
    private readonly limit: number,
    /** The `timeout`, or the whole of `within` where the limit is what is left of that. */
    readonly usual: number,
  ) {
    super();
  }

  get isCutShort(): boolean {
    return this.limit < this.usual;
  }

  watch(onTimeout: () => void, runsUserCode: boolean): void {
    const { call, stopwatch } = this;
    if (call.state !== 'running') return;
    const earlier = this.onTimeout;
    // A hot stream has several readers.
    this.onTimeout = !earlier
      ? onTimeout
      : (): void => {
          earlier();
          onTimeout();
        };
    if (this.queue) return;
    const { timers, environment } = call.plan.breaker;
    const isObserved =
      call.hasSignal || stopwatch.isReported || environment.events.wants('timeout');
    // The real timer is shared, so it fires in another request's async context unless that is kept.
    if (runsUserCode || isObserved) this.asyncContext = new AsyncResource('CircuitTimeout');
    timers.of(this.usual).add(this, stopwatch.startedAt + this.limit);
  }

  unwatch(): void {
    this.cancel();
    this.onTimeout = undefined;
  }

  expire(): void {
    if (this.asyncContext) this.asyncContext.runInAsyncScope(this.timeOut.bind(this));
    else this.timeOut();
  }

  private timeOut(): void {
    const { call, onTimeout, limit, usual } = this;
    // The stack would show only the timer.
    const error = withoutStack(() => new CircuitTimeoutError(call.plan.breaker.name, usual));
    const isEvidence = !this.isCutShort || call.partition.retries.addSilence(limit / usual);
    const culprit = isEvidence ? 'dependency' : 'doubtful';
    call.timedOut(error, call.isCancelled ? 'nobody' : culprit);
    onTimeout?.();
  }
}

/** Ends a call that has no answer within its `timeout`, or within what is left of `retry.within`. */
export const timeout: Stage<Call> = {
  appliesTo: ({ plan, settings, inheritsTimeout }) =>
    plan.retry?.within !== undefined ||
    Boolean(plan.timeout ?? settings.timeout ?? inheritsTimeout),

  enter(call) {
    const { breaker, retry } = call.plan;
    const whole = (call.context.timeout ?? breaker.settings.timeout) || undefined;
    const limit = call.timeLeft === undefined ? whole : Math.min(whole ?? Infinity, call.timeLeft);
    if (limit === undefined) return true;
    const stopwatch = (call.stopwatch ??= new Stopwatch(breaker.environment, false));
    const usual = limit === whole ? limit : (retry?.within ?? limit);
    call.timeLimit = new Timeout(call, stopwatch, limit, usual);
    return true;
  },

  update(call) {
    const { state, timeLimit, plan, partition, error } = call;
    if (state === 'running') return;
    timeLimit?.unwatch();
    if (state === 'suspended') call.timeLimit = undefined;
    if (state !== 'timed-out') return;
    const { timeoutMs } = error as CircuitTimeoutError;
    plan.breaker.reporter.publish(partition.key, { type: 'timeout', timeoutMs });
  },
};
