import type { Outcome } from '../circuit/events/events.js';
import { readKey } from '../circuit/key-table.js';
import type { Starting } from '../circuit/nesting/nesting.js';
import { Scope } from '../circuit/nesting/scope.js';
import { Permit } from '../circuit/permit.js';
import type { StateMachine } from '../circuit/state-machine.js';
import { CircuitTimeoutError, withoutStack } from '../errors/call-errors.js';
import { asSignal, CallSignal, isCancelled } from './call-signal.js';
import { CallTimer } from './call-timer.js';
import { type Answer, hasFallbackFor, runFallback } from './fallback.js';
import type { Plan } from './plan.js';
import { Refused, rescueProbe } from './refusal.js';
import { settle, SLOW_CALL } from './settle.js';

/**
 * One attempt at a method, counted once at most. Its steps come in the order of this file: admit,
 * run, settle, fall back. The kind of its result decides when each is taken.
 */
export class Call implements Starting {
  /** What the method gave. */
  result: unknown = undefined;
  /** What went wrong, and whose fault that was. */
  error: unknown = undefined;
  isFailure = false;
  timedOut = false;
  hasAnswered = false;
  /** Unset until the call is admitted. */
  permit!: Permit;
  scope: Scope | undefined = undefined;
  timer: CallTimer | undefined = undefined;
  /** `waiting` is for admission: at first, after a refusal, and while a lazy result has no reader. */
  private stage: 'waiting' | 'running' | 'over' = 'waiting';
  private machine: StateMachine;
  private key: string | undefined = undefined;
  private refused: Refused | undefined = undefined;
  private isSuspended = false;
  private wasTimed = false;
  private isCounted = false;
  private readonly callerSignal: AbortSignal | undefined;
  private ownSignal: CallSignal | undefined = undefined;
  private onTimeout: (() => void) | undefined = undefined;
  private answer: Answer | undefined = undefined;

  constructor(
    readonly plan: Plan,
    readonly self: unknown,
    readonly args: readonly unknown[],
  ) {
    const { signalIndex, breaker } = plan;
    this.machine = breaker.root;
    this.callerSignal = signalIndex === undefined ? undefined : asSignal(args[signalIndex]);
  }

  get isRunning(): boolean {
    return this.stage === 'running';
  }

  get isCancelled(): boolean {
    return isCancelled(this.callerSignal);
  }

  get signal(): AbortSignal {
    if (this.ownSignal === undefined) {
      this.ownSignal = new CallSignal(this.callerSignal);
      if (this.timedOut) this.ownSignal.abort(this.error);
      else if (this.isRunning) this.ownSignal.join();
    }
    return this.ownSignal.signal;
  }

  /** Another attempt with the same arguments. */
  again(): Call {
    const call = new Call(this.plan, this.self, this.args);
    call.key = this.key;
    return call;
  }

  /** Takes over a call that the fast path began. */
  takeOver(permit: Permit, scope: Scope | undefined, result: unknown): this {
    this.permit = permit;
    this.scope = scope;
    this.result = result;
    this.stage = 'running';
    return this;
  }

  // Admit

  /** Work that `hasStarted` already is let through regardless: refusing it would spare nothing. */
  admit(hasStarted = false): boolean {
    if (this.stage !== 'waiting') return this.isRunning;
    if (!this.findMachine() || this.refused?.stands) return false;
    const { machine, scope } = this;
    if (!hasStarted && this.callerSignal?.aborted) {
      // The dependency was never asked, so even a timeout is not its fault.
      this.begin(new Permit(machine, undefined, 'observed'), undefined);
      this.error = this.callerSignal.reason;
      this.end('ignored');
      return false;
    }
    const outer = machine.breaker.nesting.outerCall(machine);
    const hasSlot = outer?.slot.canLend === true || scope?.slot.isAway === true;
    const asksAgain = this.isSuspended || this.refused !== undefined;
    const verdict = machine.admit(outer?.pass ?? this.earlierPass(), hasSlot, asksAgain);
    if (typeof verdict !== 'string') this.begin(verdict, outer);
    else if (hasStarted) this.begin(new Permit(machine, undefined, 'observed'), outer);
    else this.error = (this.refused = new Refused(machine, verdict, this.refused)).error;
    return this.isRunning;
  }

  /** The result does nothing until it is read. Until then the call holds nothing, and takes no time. */
  suspend(): void {
    if (!this.isRunning) return;
    this.scope?.suspend();
    this.letGo('waiting');
    this.isSuspended = true;
    this.timer?.pause();
    this.permit.machine.release(this.permit);
  }

  private findMachine(): boolean {
    const { breaker, key } = this.plan;
    if (key === undefined) return true;
    try {
      this.key ??= readKey(Reflect.apply(key, this.self, this.args), breaker.name);
    } catch (error) {
      this.error = error;
      this.stage = 'over';
      return false;
    }
    this.machine = breaker.machine(this.key);
    // The key was evicted while the call was suspended.
    if (this.scope?.machine !== this.machine) this.scope = undefined;
    return true;
  }

  /** A ration's or an observer's verdict holds for the whole call; a probe slot was given back. */
  private earlierPass(): Permit | undefined {
    if (!this.isSuspended) return undefined;
    const { role, phase } = this.permit;
    return role === 'free' || phase?.state === 'half-open' ? undefined : this.permit;
  }

  private begin(permit: Permit, outer: Scope | undefined): void {
    const { breaker, entrance } = this.plan;
    this.permit = permit;
    this.stage = 'running';
    this.refused = undefined;
    breaker.nesting.noteStart(entrance);
    if (this.scope || outer || breaker.nesting.wantsScope(permit)) {
      (this.scope ??= new Scope(permit)).open(permit, outer);
    }
    if (this.timer) this.timer.resume();
    else if (CallTimer.isNeeded(breaker)) this.timer = new CallTimer(breaker);
    this.ownSignal?.join();
  }

  // Run

  /** `false` when the method threw. */
  run(): boolean {
    try {
      this.result = this.inside(this.plan.start, this);
      return true;
    } catch (error) {
      this.threw(error);
      return false;
    }
  }

  /** Runs the dependency's side, where guarded calls are this one's inner calls. */
  inside<A, T>(work: (argument: A) => T, argument: A): T {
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
    return this.isRunning ? (this.scope ??= Scope.late(this.permit)) : undefined;
  }

  /** Enforces the circuit's timeout, if it has one. `runsUserCode` says that `onTimeout` does. */
  watchTimeout(onTimeout: () => void, runsUserCode: boolean): void {
    const { timer, onTimeout: earlier } = this;
    const { settings, environment } = this.plan.breaker;
    const { timeout } = settings;
    if (timeout === undefined || timer === undefined || !this.isRunning || this.hasAnswered) return;
    // A hot stream has several readers.
    this.onTimeout = earlier
      ? (): void => {
          earlier();
          onTimeout();
        }
      : onTimeout;
    if (timer.isArmed) return;
    const { events } = environment;
    const keepsContext =
      runsUserCode || this.ownSignal !== undefined || timer.isReported || events.wants('timeout');
    timer.arm(timeout, this.timeOut.bind(this, timeout), keepsContext);
  }

  stopTimeout(): void {
    this.timer?.disarm();
    this.onTimeout = undefined;
  }

  // Settle

  /** The call ended with this value. */
  returned(value: unknown): void {
    if (!this.isRunning) return;
    this.letGo('over');
    this.judge(value);
    this.count('succeeded');
  }

  /** The call's stream gave a value. */
  emitted(value: unknown): void {
    if (this.isCounted) return;
    this.judge(value);
    this.flowed();
  }

  /** Counts a value that the options call a failure. The caller still gets it. */
  judge(value: unknown): void {
    if (this.plan.breaker.isFailureResult(value)) this.count('failed', value);
    else this.judgeSpeed();
  }

  /** The call's stream is alive. A probe need not wait for the end, which may never come. */
  flowed(): void {
    this.hasAnswered = true;
    this.stopTimeout();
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
    if (this.timedOut) return;
    const { permit, plan } = this;
    this.letGo('over');
    this.error = error;
    const isRescued =
      permit.role === 'probe' && !this.isCounted && rescueProbe(permit, error, plan.label);
    this.isFailure = !isRescued && !this.isCancelled && plan.breaker.isFailure(error);
    this.count(this.isFailure ? 'failed' : 'ignored', error);
  }

  /** The caller stopped listening. */
  abandoned(): void {
    if (!this.isRunning) return;
    this.end(this.hasAnswered ? 'succeeded' : 'ignored');
    // After a value the caller may still be reading from it, as from a response's body.
    if (!this.hasAnswered) this.ownSignal?.abort();
  }

  private timeOut(timeoutMs: number): void {
    const { onTimeout } = this;
    const { name, reporter, environment } = this.plan.breaker;
    // The stack would show only the timer.
    const error = (this.error = withoutStack(() => new CircuitTimeoutError(name, timeoutMs)));
    this.timedOut = true;
    this.isFailure = !this.isCancelled;
    this.scope?.noteTimeout();
    this.letGo('over');
    if (environment.events.wants('timeout')) {
      reporter.publish(this.machine, { type: 'timeout', timeoutMs });
    }
    this.count(this.isFailure ? 'failed' : 'ignored', error);
    this.ownSignal?.abort(error);
    onTimeout?.();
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

  private count(outcome: Outcome, cause?: unknown): void {
    if (this.isCounted) return;
    this.isCounted = true;
    settle(this, outcome, cause);
  }

  private letGo(stage: 'waiting' | 'over'): void {
    if (this.isRunning) this.plan.entrance.running--;
    this.stage = stage;
    this.permit.stop?.(stage === 'over' ? 'ended' : 'suspended');
    this.stopTimeout();
    this.ownSignal?.leave();
    this.scope?.close();
  }

  // Fall back

  countRefusal(): void {
    this.refused?.count();
  }

  /** The answer to a call that was refused or failed: its fallback's, which runs once, or its error. */
  fallBack(): Answer {
    this.countRefusal();
    if (!hasFallbackFor(this)) return { isError: true, value: this.error };
    this.stage = 'over';
    return (this.answer ??= runFallback(this, this.machine));
  }
}
