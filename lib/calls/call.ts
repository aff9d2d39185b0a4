import { AsyncResource } from 'node:async_hooks';
import type { Breaker } from '../circuit/breaker.js';
import type { Deadlines, Expiring } from '../circuit/deadlines.js';
import type { Outcome } from '../circuit/events/events.js';
import type { Permit } from '../circuit/permit.js';
import { CircuitTimeoutError, withoutStack } from '../errors/call-errors.js';
import { CallSignal, isCancelled } from './call-signal.js';

const SLOW_CALL = { message: 'a slow call' };

/** One admitted call, from its start until it lets go of everything. It is counted exactly once. */
export class Call implements Expiring {
  deadline = 0;
  previous: Expiring | undefined = undefined;
  next: Expiring | undefined = undefined;
  ownSignal: CallSignal | undefined = undefined;
  timeoutError: CircuitTimeoutError | undefined = undefined;
  readonly breaker: Breaker;
  private readonly startedAt: number | undefined;
  private holdsSlot: boolean;
  private deadlines: Deadlines | undefined = undefined;
  private onTimeout: ((error: CircuitTimeoutError) => void) | undefined = undefined;
  private context: AsyncResource | undefined = undefined;
  private answered = false;
  private counted = false;
  private finished = false;

  constructor(
    private readonly permit: Permit,
    private readonly callerSignal: AbortSignal | undefined,
  ) {
    const { machine } = permit;
    const { settings, environment } = (this.breaker = machine.breaker);
    const isTimed = settings.slowCallDuration !== undefined || environment.events.wantsCalls;
    this.startedAt = isTimed ? machine.breaker.now() : undefined;
    this.holdsSlot = settings.maxConcurrent !== undefined;
    if (this.holdsSlot) machine.running++;
  }

  get cancelled(): boolean {
    return isCancelled(this.callerSignal);
  }

  get signal(): AbortSignal {
    return (this.ownSignal ?? this.useSignal(new CallSignal(this.callerSignal))).signal;
  }

  useSignal(signal: CallSignal): CallSignal {
    if (this.timeoutError) signal.abort(this.timeoutError);
    else if (!this.finished) signal.join();
    return (this.ownSignal = signal);
  }

  /** Starts the circuit's timeout, if it has one. `runsUserCode` says that `onTimeout` does. */
  startTimeout(onTimeout: (error: CircuitTimeoutError) => void, runsUserCode: boolean): void {
    const { settings, environment } = this.breaker;
    if (settings.timeout === undefined) return;
    this.onTimeout = onTimeout;
    // The timer is shared, so it fires in another request's async context unless this is restored.
    if (
      runsUserCode ||
      this.ownSignal ||
      this.startedAt !== undefined ||
      environment.events.wants('timeout')
    ) {
      this.context = new AsyncResource('CircuitTimeout');
    }
    this.deadlines = this.breaker.deadlinesFor(settings.timeout);
    this.deadlines.add(this);
  }

  /** The call ended with this value. */
  returned(value: unknown): void {
    this.finish();
    if (!this.failsBy(value)) this.count('succeeded');
  }

  /** The call's stream gave a value. A probe need not wait for the end, which may never come. */
  emitted(value: unknown): void {
    if (this.counted) return;
    this.stopTimeout();
    if (!this.failsBy(value) && this.permit.phase?.state === 'half-open') this.count('succeeded');
  }

  /** The call's stream ended. */
  completed(): void {
    this.finish();
    if (!this.failsAsSlow()) this.count('succeeded');
  }

  /** The call ended with this error. Returns whether that is a failure. */
  threw(error: unknown): boolean {
    this.finish();
    const failed = !this.cancelled && this.breaker.isFailure(error);
    this.count(failed ? 'failed' : 'ignored', error);
    return failed;
  }

  /** The caller stopped listening. */
  abandoned(): void {
    if (this.finished) return;
    this.finish();
    this.count(this.answered ? 'succeeded' : 'ignored');
    // After a value the caller may still be reading from it, as from a response's body.
    if (!this.answered) this.ownSignal?.abort();
  }

  /** The method made a stream: each subscription will be a call, and this one was none. */
  withdraw(): void {
    this.finish();
    this.permit.machine.release(this.permit);
  }

  expire(): void {
    if (this.context === undefined) this.timeOut();
    else this.context.runInAsyncScope(this.timeOut.bind(this));
  }

  private timeOut(): void {
    const { name, reporter, environment } = this.breaker;
    const timeoutMs = this.deadlines?.timeout ?? 0;
    // The stack would show only the timer.
    const error = (this.timeoutError = withoutStack(
      () => new CircuitTimeoutError(name, timeoutMs),
    ));
    this.finish();
    if (environment.events.wants('timeout')) {
      reporter.publish(this.permit.machine, { type: 'timeout', timeoutMs });
    }
    this.count(this.cancelled ? 'ignored' : 'failed', error);
    this.ownSignal?.abort(error);
    this.onTimeout?.(error);
  }

  private failsBy(value: unknown): boolean {
    if (!this.breaker.isFailureResult(value)) return this.failsAsSlow();
    this.count('failed', value);
    return true;
  }

  /** Only the first answer can be slow: a stream may last as long as it likes. */
  private failsAsSlow(): boolean {
    const { slowCallDuration } = this.breaker.settings;
    const isFirst = !this.answered;
    this.answered = true;
    if (!isFirst || slowCallDuration === undefined || this.startedAt === undefined) return false;
    if (this.breaker.now() - this.startedAt <= slowCallDuration) return false;
    this.count('failed', SLOW_CALL);
    return true;
  }

  private count(outcome: Outcome, cause?: unknown): void {
    if (this.counted) return;
    this.counted = true;
    const { events } = this.breaker.environment;
    if (this.startedAt === undefined || !events.wantsCalls) {
      this.settle(outcome, cause);
      return;
    }
    const durationMs = this.breaker.now() - this.startedAt;
    const error = cause === undefined || cause === SLOW_CALL ? {} : { error: cause };
    // Subscribers hear of the call before the state change it causes, yet see it counted.
    events.withoutInterruption(() => {
      this.breaker.reporter.publish(this.permit.machine, {
        type: 'call',
        outcome,
        durationMs,
        ...error,
      });
      this.settle(outcome, cause);
    });
  }

  private settle(outcome: Outcome, cause: unknown): void {
    const { permit } = this;
    if (outcome === 'succeeded') permit.machine.succeed(permit);
    else if (outcome === 'failed') permit.machine.fail(permit, cause);
    else permit.machine.ignore(permit);
  }

  private finish(): void {
    this.finished = true;
    this.stopTimeout();
    this.ownSignal?.leave();
    if (this.holdsSlot) this.permit.machine.running--;
    this.holdsSlot = false;
  }

  private stopTimeout(): void {
    this.deadlines?.remove(this);
    this.deadlines = undefined;
  }
}
