import { AsyncResource } from 'node:async_hooks';
import { of } from 'rxjs';
import type { Outcome } from '../circuit/events/events.js';
import type { Starting } from '../circuit/nesting/nesting.js';
import { Scope } from '../circuit/nesting/scope.js';
import type { Permit } from '../circuit/permit.js';
import { Applicant } from './applicant.js';
import { CallSignal, isCancelled } from './call-signal.js';
import { CallTimer } from './call-timer.js';
import { claim, discardError } from './discard/discard.js';
import { type Answer, hasFallbackFor, runFallback } from './fallback.js';
import { rescueProbe } from './refusal.js';
import type { Attempt } from './retry/attempt.js';
import { settle, SLOW_CALL } from './settle.js';

/**
 * One attempt at a method, counted once at most. Once it is admitted, its steps come in the order
 * of this file: run, settle, fall back. The kind of its result decides when each is taken.
 */
export class Call extends Applicant implements Starting {
  /** What the method gave. */
  result: unknown = undefined;
  /** Its error is the dependency's fault. */
  isFailure = false;
  timedOut = false;
  hasAnswered = false;
  private wasTimed = false;
  private isCounted = false;
  private answer: Answer | undefined = undefined;

  get isCancelled(): boolean {
    return isCancelled(this.callerSignal);
  }

  get hasSignal(): boolean {
    return this.ownSignal !== undefined;
  }

  get signal(): AbortSignal {
    if (this.ownSignal === undefined) {
      this.ownSignal = new CallSignal(this.callerSignal);
      if (this.timedOut) this.ownSignal.abort(this.error);
      else if (this.isRunning) this.ownSignal.join();
    }
    return this.ownSignal.signal;
  }

  /** Another call with the same arguments: a new one, or with `retry` this one's next attempt. */
  again(retry?: Attempt): Call {
    const call = new Call(this.plan, this.self, this.args, retry);
    call.key = this.key;
    if (call.attempt) call.attempt.context = this.attempt?.context;
    return call;
  }

  /** For a result whose failure will be heard outside the present async context. */
  keepContext(): void {
    if (this.attempt) this.attempt.context ??= new AsyncResource('CircuitRetry');
  }

  /** Takes over a call that the fast path began. */
  takeOver(permit: Permit, scope: Scope | undefined, result: unknown): this {
    this.permit = permit;
    this.scope = scope;
    this.result = result;
    this.stage = 'running';
    return this;
  }

  // Run

  /** `false` when the method threw. */
  run(): boolean {
    this.attempt?.starting(this);
    try {
      this.result = this.inside(this.plan.start, this);
      return true;
    } catch (error) {
      this.threw(error);
      return false;
    } finally {
      this.attempt?.started(this.args);
    }
  }

  /** Runs the dependency's side, where guarded calls are this one's inner calls. */
  inside<A, T>(given: (argument: A) => T, argument: A): T {
    const work = this.attempt ? this.attempt.around(given) : given;
    if (this.scope) return this.scope.inside(work, argument);
    const { machine } = this;
    const { starting } = machine;
    machine.noteStarting(this);
    try {
      return work(argument);
    } finally {
      machine.noteStarting(starting);
    }
  }

  /** Runs the reader's side, which a stream calls from within the dependency's. */
  outside<A>(work: (argument: A) => void, argument: A): void {
    const { machine } = this;
    const isStarting = machine.starting === this;
    if (isStarting) machine.noteStarting(undefined);
    try {
      if (this.scope) this.scope.outside(work, argument);
      else work(argument);
    } finally {
      if (isStarting) machine.noteStarting(this);
    }
  }

  needScope(): Scope | undefined {
    if (!this.isRunning) return undefined;
    this.scope ??= Scope.late(this.permit);
    this.scope.ownTimeout = this.ownTimeout;
    return this.scope;
  }

  // Settle

  /** The call ended with this value. */
  returned(value: unknown): void {
    if (!this.isRunning) return;
    this.letGo('over');
    this.ownSignal?.outlast(value);
    this.judge(value);
    this.count('succeeded');
  }

  /** The call's stream gave a value. */
  emitted(value: unknown): void {
    this.ownSignal?.outlast(value);
    if (this.isCounted) return;
    this.judge(value);
    this.flowed();
  }

  /** Counts a value that the options call a failure. The caller still gets it. */
  judge(value: unknown): void {
    const { breaker, isFailureResult } = this.plan;
    if (!isFailureResult?.(value) && !breaker.isFailureResult(value)) {
      this.judgeSpeed();
      return;
    }
    if (!this.hasAnswered) this.attempt?.flag(value);
    this.count('failed', value);
  }

  /** The call's stream is alive. A probe need not wait for the end, which may never come. */
  flowed(): void {
    this.hasAnswered = true;
    this.timer?.disarm();
    this.attempt?.close();
    this.judgeSpeed();
    this.permit.stop?.('flowed');
    if (this.permit.role === 'probe') this.count('succeeded');
  }

  /** The call's stream ended. */
  completed(): void {
    if (!this.isRunning) return;
    this.judgeSpeed();
    this.end('succeeded');
  }

  /** The call ended with this error. */
  threw(error: unknown): void {
    if (this.timedOut) {
      if (error !== this.error) discardError(this, error);
      return;
    }
    const { permit, plan } = this;
    claim(error);
    this.letGo('over');
    this.ownSignal?.outlast(error);
    this.error = error;
    this.attempt?.forgetPrevious();
    const isRescued =
      permit.role === 'probe' && !this.isCounted && rescueProbe(permit, error, plan.label);
    const isExcused = isRescued || this.isCancelled || plan.isMistake?.(error, this.self) === true;
    this.isFailure = !isExcused && plan.breaker.isFailure(error);
    this.count(this.isFailure ? 'failed' : 'ignored', error);
  }

  /** The caller stopped listening. */
  abandoned(): void {
    if (!this.isRunning) return;
    this.end(this.hasAnswered ? 'succeeded' : 'ignored');
    // After a value the caller may still be reading from it, as from a response's body.
    if (!this.hasAnswered) this.ownSignal?.abort();
  }

  /** The call ran out of time. `isCutShort`: `within` left it less than the usual. */
  expired(error: unknown, isCutShort: boolean, isEvidence: boolean, announce: () => void): void {
    this.error = error;
    this.timedOut = true;
    this.isFailure = !this.isCancelled;
    if (!isCutShort) this.attempt?.forgetPrevious();
    this.scope?.noteTimeout();
    this.letGo('over');
    announce();
    this.count(this.isFailure && isEvidence ? 'failed' : 'ignored', error);
    this.ownSignal?.abort(error);
  }

  /** Only the first answer can be slow: a stream may last as long as it likes. */
  private judgeSpeed(): void {
    const { slowCallDuration } = this.plan.breaker.settings;
    if (slowCallDuration === undefined || this.wasTimed) return;
    this.wasTimed = true;
    if (this.timer && this.timer.elapsed > slowCallDuration) this.count('failed', SLOW_CALL);
  }

  private end(outcome: Outcome): void {
    this.letGo('over');
    this.count(outcome);
  }

  protected startTimer(): CallTimer {
    return new CallTimer(this, this.plan.breaker);
  }

  protected count(outcome: Outcome, cause?: unknown): void {
    if (this.isCounted) return;
    this.isCounted = true;
    settle(this, outcome, cause);
  }

  // Fall back

  /** The answer to a call that was refused or failed: its fallback's, which runs once, or its error. */
  fallBack(): Answer {
    const { attempt } = this;
    this.countRefusal();
    if (attempt?.previous) {
      this.stage = 'over';
      attempt.refundIfUnused(this.machine);
      return attempt.previous.fallBack();
    }
    // As a stream of one value, since that is an answer to readers of every kind.
    if (attempt?.next && attempt.flagged) {
      return { isError: false, value: of(attempt.flagged.value) };
    }
    // An inner call's fallback would hand the outer method a value in place of the real one.
    const isOutersToAnswer = this.isInner && this.plan.classRules !== undefined;
    if (isOutersToAnswer || !hasFallbackFor(this)) return { isError: true, value: this.error };
    this.stage = 'over';
    return (this.answer ??= runFallback(this, this.machine));
  }
}
