import { AsyncResource } from 'node:async_hooks';
import { Timer, type TimerQueue } from '../../circuit/time/timer-queue.js';
import { CircuitTimeoutError, withoutStack } from '../../errors/call-errors.js';
import type { Call, TimeLimit } from '../call.js';
import { judgeTimeout, startTiming } from './own-time.js';
import type { Stage } from './stage.js';

export class Timeout extends Timer implements TimeLimit {
  private asyncContext: AsyncResource | undefined = undefined;
  private hasExpired = false;

  constructor(
    private readonly queue: TimerQueue,
    private readonly owner: { readonly call: Call },
    readonly startedAt: number,
    /** What is left of `within`, where that ends the call. The queue is then that of the whole. */
    private readonly left?: number,
  ) {
    super(startedAt + (left ?? queue.length));
  }

  get isCutShort(): boolean {
    return this.left !== undefined && this.left < this.queue.length;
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

  private restart(elapsed: number): void {
    const { call } = this.owner;
    if (call.state !== 'running' || call.timeLimit !== this) return;
    const next = new Timeout(this.queue, this.owner, call.plan.breaker.now() - elapsed, this.left);
    next.asyncContext = this.asyncContext;
    call.timeLimit = next;
    next.start(false);
  }

  private timeOut(): void {
    const { length } = this.queue;
    const { call } = this.owner;
    if (call.background?.defers(this.left ?? length, this.restart.bind(this))) return;
    // The stack would show only the timer.
    const error = withoutStack(() => new CircuitTimeoutError(call.plan.breaker.name, length));
    call.timedOut(error, judgeTimeout(call, this.isCutShort ? length : undefined));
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
    const own = (call.context.timeout ?? breaker.settings.timeout) || undefined;
    const left = (call.timeLeft ?? Infinity) < (own ?? Infinity) ? call.timeLeft : undefined;
    const length = left === undefined ? own : retry?.within;
    if (length === undefined) return true;
    const { startedAt } = startTiming(call, length);
    call.timeLimit = new Timeout(breaker.timers.of(length), { call }, startedAt, left);
    return true;
  },

  update(call) {
    const { state, timeLimit } = call;
    if (state !== 'running') timeLimit?.cancel();
    if (state === 'suspended') call.timeLimit = undefined;
  },
};
