import { AsyncResource } from 'node:async_hooks';
import { Timer } from '../../circuit/time/timer-queue.js';
import { CircuitTimeoutError, withoutStack } from '../../errors/call-errors.js';
import type { Call, IdleLimit } from '../call.js';
import type { Stage } from './stage.js';

/** One wait for a value. */
class Gap extends Timer {
  constructor(
    dueAt: number,
    readonly expire: () => void,
  ) {
    super(dueAt);
  }
}

class IdleTimeout implements IdleLimit {
  private gap: Gap | undefined = undefined;
  /** The real timer is shared, so it fires in another request's async context unless this is kept. */
  private readonly asyncContext = new AsyncResource('CircuitIdleTimeout');
  private readonly onExpiry = this.asyncContext.runInAsyncScope.bind(
    this.asyncContext,
    this.expire.bind(this),
  );

  constructor(
    private readonly call: Call,
    readonly length: number,
  ) {}

  start(): void {
    const { call, length } = this;
    // Until the first value, a `timeout` has the say.
    if (this.gap || !call.isInFlight || (call.state === 'running' && call.timeLimit)) return;
    const { breaker } = call.plan;
    const now = breaker.now();
    breaker.eventLoop.watch(now, length);
    breaker.timers.of(length).add((this.gap = new Gap(now + length, this.onExpiry)));
  }

  cancel(): void {
    this.gap?.cancel();
    this.gap = undefined;
  }

  private expire(): void {
    const { call, length } = this;
    const { name, eventLoop } = call.plan.breaker;
    const startedAt = (this.gap as Gap).dueAt - length;
    this.gap = undefined;
    // The next value may have come long ago, and be waiting for us to read our sockets.
    if (eventLoop.hasStalledSince(startedAt)) this.start();
    else {
      const error = withoutStack(() => new CircuitTimeoutError(name, length));
      call.timedOut(error, call.isCancelled ? 'nobody' : 'dependency');
    }
  }
}

/** Ends a stream whose reader has waited too long for its next value. Its kind says when that waits. */
export const idleTimeout: Stage<Call> = {
  appliesTo: ({ plan, settings }) => Boolean(plan.idleTimeout ?? settings.idleTimeout),

  enter(call) {
    const { plan } = call;
    call.idle = new IdleTimeout(
      call,
      (plan.idleTimeout ?? plan.breaker.settings.idleTimeout) as number,
    );
    return true;
  },

  update(call) {
    call.idle?.cancel();
    if (call.state === 'suspended') call.idle = undefined;
  },
};
