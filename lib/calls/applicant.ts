import type { Outcome } from '../circuit/events/events.js';
import { readKey } from '../circuit/key-table.js';
import { Scope } from '../circuit/nesting/scope.js';
import { Permit } from '../circuit/permit.js';
import type { StateMachine } from '../circuit/state-machine.js';
import { StreamErrors } from './arguments/stream-errors.js';
import { abortReason, asSignal, type CallSignal } from './call-signal.js';
import { CallTimer } from './call-timer.js';
import type { Plan } from './plan.js';
import { Refused } from './refusal.js';
import { Attempt } from './retry/attempt.js';

/** The first step of a `Call`: asking for admission, and holding what that gives until it lets go. */
export abstract class Applicant {
  /** What went wrong. */
  error: unknown = undefined;
  machine: StateMachine;
  /** Unset until the call is admitted. */
  permit!: Permit;
  scope: Scope | undefined = undefined;
  timer: CallTimer | undefined = undefined;
  /** Only where the call has `retry`. */
  readonly attempt: Attempt | undefined;
  /** Set once the call has waited in the queue. */
  queuedMs: number | undefined = undefined;
  /** In place of the circuit's timeout: its method's, or that of the call which it is part of. */
  ownTimeout: number | false | undefined;
  readonly callerSignal: AbortSignal | undefined;
  /** Only once it has been kept from running, with a stream among its arguments. */
  streamErrors: StreamErrors | undefined = undefined;
  /** `waiting` is for admission: at first, after a refusal, and while a lazy result has no reader. */
  protected stage: 'waiting' | 'running' | 'over' = 'waiting';
  protected key: string | undefined = undefined;
  protected ownSignal: CallSignal | undefined = undefined;
  /** It is part of another call on the same circuit and key. */
  protected isInner = false;
  private refused: Refused | undefined = undefined;
  private isSuspended = false;

  constructor(
    readonly plan: Plan,
    readonly self: unknown,
    readonly args: readonly unknown[],
    attempt?: Attempt,
  ) {
    const { signalIndex, breaker, retry } = plan;
    this.attempt = retry && (attempt ?? new Attempt(retry.within ?? Infinity));
    this.machine = breaker.root;
    this.ownTimeout = plan.timeout;
    this.callerSignal = signalIndex === undefined ? undefined : asSignal(args[signalIndex]);
  }

  get isRunning(): boolean {
    return this.stage === 'running';
  }

  /**
   * Work that has `started` already is let through regardless: refusing it would spare nothing.
   * Work that only `builds` a query needs no slot.
   */
  admit(work?: 'started' | 'builds'): boolean {
    if (this.stage !== 'waiting') return this.isRunning;
    if (this.ask(work)) {
      this.streamErrors?.handOver();
      return true;
    }
    this.streamErrors ??= StreamErrors.of(this.args);
    return false;
  }

  /** It ends on the caller's side before the dependency was asked, so even a timeout is not its fault. */
  withdraw(error: unknown): void {
    const { machine } = this;
    this.stage = 'over';
    this.refused = undefined;
    this.permit = new Permit(machine, undefined, 'observed');
    this.error = error;
    this.scope = undefined;
    this.timer = CallTimer.isNeeded(this.plan) ? this.startTimer() : undefined;
    this.attempt?.refundIfUnused(machine);
    this.count('ignored');
  }

  /** It was just refused for want of a slot, and may wait for one. */
  get mayQueue(): boolean {
    return this.refused?.mayQueue === true && this.stage === 'waiting';
  }

  get isQueued(): boolean {
    return this.refused !== undefined && this.refused.error === undefined;
  }

  enterQueue(): void {
    this.refused?.postpone();
    this.error = undefined;
  }

  leaveQueue(waited: number): void {
    this.queuedMs = (this.queuedMs ?? 0) + waited;
    if (this.attempt) this.attempt.timeLeft -= waited;
  }

  /** Its wait in the queue has come to nothing. */
  refuse(refusal: 'open' | 'busy'): void {
    this.refused = new Refused(this.machine, refusal, this.refused, true);
    this.error = this.refused.error;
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

  countRefusal(): void {
    this.refused?.count(this.queuedMs);
  }

  protected abstract startTimer(): CallTimer;

  protected abstract count(outcome: Outcome): void;

  protected letGo(stage: 'waiting' | 'over'): void {
    if (this.isRunning) this.plan.entrance.running--;
    this.stage = stage;
    this.permit.stop?.(stage === 'over' ? 'ended' : 'suspended');
    this.timer?.disarm();
    this.attempt?.close();
    this.ownSignal?.leave();
    this.scope?.close();
  }

  private ask(work: 'started' | 'builds' | undefined): boolean {
    const hasStarted = work === 'started';
    if (!this.findMachine() || this.refused?.stands) return false;
    const { machine, scope } = this;
    if (!hasStarted && this.callerSignal?.aborted) {
      this.withdraw(abortReason(this.callerSignal));
      return false;
    }
    const outer = machine.breaker.nesting.outerCall(machine);
    this.isInner = outer !== undefined;
    const hasWaited = this.queuedMs !== undefined;
    const hasSlot =
      work === 'builds' ||
      scope?.slot.isAway === true ||
      ((outer !== undefined || hasWaited) && machine.admission.slots.hasOneFor(outer, hasWaited));
    const asksAgain = this.isSuspended || this.refused !== undefined;
    const verdict = machine.admit(outer?.pass ?? this.earlierPass(), hasSlot, asksAgain);
    if (typeof verdict !== 'string') this.begin(verdict, outer);
    else if (hasStarted || this.plan.classRules?.isExempt(this.self)) {
      this.begin(new Permit(machine, undefined, 'observed'), outer);
    } else this.error = (this.refused = new Refused(machine, verdict, this.refused)).error;
    return this.isRunning;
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
    const ownTimeout = (this.ownTimeout ??= outer?.ownTimeout);
    if (ownTimeout !== undefined) permit.allow?.(ownTimeout || Infinity);
    if (this.scope || outer || breaker.nesting.wantsScope(permit)) {
      (this.scope ??= new Scope(permit)).open(permit, outer).ownTimeout = ownTimeout;
    }
    if (this.timer) this.timer.resume();
    else if (ownTimeout || CallTimer.isNeeded(this.plan)) this.timer = this.startTimer();
    this.ownSignal?.join();
    this.attempt?.open();
  }
}
