import { AsyncResource } from 'node:async_hooks';
import { types } from 'node:util';
import type { Refusal } from '../circuit/admission/admission.js';
import type { Ramp } from '../circuit/admission/ramp.js';
import type { Outcome } from '../circuit/events/events.js';
import type { Partition } from '../circuit/partition.js';
import type { AbortListener } from '../interop/abort-watch.js';
import { asSignal, CallSignal, isCancelled } from '../interop/signals.js';
import { StreamArguments } from '../interop/stream-arguments.js';
import type { BackgroundCall } from './background/background-call.js';
import { type Culprit, type CallState, isInFlight, mayAsk } from './call-state.js';
import { Context } from './context.js';
import { deadlines } from './deadlines/inherit.js';
import type { SharedDeadline } from './deadlines/shared-deadline.js';
import { claim, discardError, discardResult } from './discard.js';
import type { Plan } from './plan.js';
import type { Attempt } from './stages/attempt.js';
import type { Stages, AdmitMode } from './stages/stage.js';
import type { Stopwatch } from './stopwatch.js';
import { type Answer, type Reply, Wait } from './wait.js';

/** One method's way through its circuit. */
export interface Pipeline {
  readonly plan: Plan;
  stages(inheritsTimeout: boolean, hasDeadlines?: boolean): Stages<Call>;
  /** Takes a new call from its admission on, and returns what its caller gets. */
  start(call: Call): unknown;
}

export interface TimeLimit {
  /** `within` has left the call less than its usual time. */
  readonly isCutShort: boolean;
  /** Sets its timer, unless that is set. `runsUserCode` says that a timeout would. */
  start(runsUserCode: boolean): void;
  cancel(): void;
}

export interface IdleLimit {
  readonly length: number;
  /** A reader waits for the next value, unless it did already. */
  start(): void;
  cancel(): void;
}

export type Watcher = (call: Call) => void;

/** Stands for a chunk of a byte stream, or another value that is not there to be judged. */
export const UNSEEN = Symbol('unseen');

/**
 * One attempt at a method. Its kind of result tells it what happens, which moves its `state`, and
 * its stages act on each move.
 */
export class Call {
  readonly plan: Plan;
  readonly callerSignal: AbortSignal | undefined;
  /** What the method gave. */
  result: unknown = undefined;
  error: unknown = undefined;
  culprit: Culprit = 'nobody';
  /** The most that it may take from its arrival, or from the end of its wait in the queue. */
  timeLeft: number | undefined;
  /** Made when the method asks for its signal. */
  ownSignal: CallSignal | undefined = undefined;
  /** The caller's, once that has been kept. */
  asyncContext: AsyncResource | undefined = undefined;

  // What the stages keep
  /** fallback */
  answer: Answer | undefined = undefined;
  /** retry: this attempt, and the one before, whose outcome the caller gets if this comes to nothing. */
  attempt: Attempt | undefined = undefined;
  previous: Call | undefined = undefined;
  /** retry: the wait for the next one, or `null` for none. It is decided once, for all readers. */
  next: Wait | null | undefined = undefined;
  /** deadline: all of a call's attempts share one. */
  deadline: SharedDeadline | undefined = undefined;
  onDeadline: AbortListener | undefined = undefined;
  /** background: set for a call of a job. */
  background: BackgroundCall | undefined = undefined;
  /** circuit */
  partition: Partition;
  /** circuit: the call on the same partition that this one is part of. */
  outer: Context | undefined = undefined;
  /** circuit: why it is blocked, and by what, if asking that again would change nothing. */
  refusal: { readonly reason: Refusal; readonly by: Ramp | 'queue' | undefined } | undefined =
    undefined;
  /** circuit: what it was counted as. */
  outcome: Outcome | 'refused' | undefined = undefined;
  stopwatch: Stopwatch | undefined = undefined;
  /** circuit: set if the circuit's meter times it. */
  stopTiming: (() => void) | undefined = undefined;
  /** queue: set once it has waited. */
  queuedMs: number | undefined = undefined;
  /** timeout */
  timeLimit: TimeLimit | undefined = undefined;
  /** idleTimeout */
  idle: IdleLimit | undefined = undefined;

  private current: CallState = 'new';
  private stages: Stages<Call>;
  private streamArguments: StreamArguments | undefined = undefined;
  /** A hot stream has several. */
  private watchers: Watcher[] | undefined = undefined;

  constructor(
    readonly pipeline: Pipeline,
    readonly self: unknown,
    readonly args: readonly unknown[],
    /** Worked out at its first admission, unless it is given. */
    public key?: string,
    public context = new Context(),
  ) {
    const { signalIndex, breaker, retry } = (this.plan = pipeline.plan);
    this.timeLeft = retry?.within;
    this.callerSignal = signalIndex === undefined ? undefined : asSignal(args[signalIndex]);
    this.partition = breaker.root;
    this.stages = pipeline.stages(false);
  }

  get state(): CallState {
    return this.current;
  }

  get isInFlight(): boolean {
    return isInFlight(this.current);
  }

  get attemptNumber(): number {
    return this.attempt?.number ?? 1;
  }

  get hasAnswered(): boolean {
    const { current } = this;
    return (
      current === 'streaming' ||
      current === 'completed' ||
      current === 'broken' ||
      current === 'stalled'
    );
  }

  /** Whatever its work gives from now on comes too late. */
  get isCutOff(): boolean {
    return this.current === 'timed-out' || this.current === 'stalled';
  }

  get mayBeCutOff(): boolean {
    return (
      (this.deadline ?? this.idle) !== undefined ||
      (this.timeLimit !== undefined && this.current === 'running')
    );
  }

  /** Its error is the dependency's fault. */
  get isFailure(): boolean {
    return this.culprit === 'dependency' || this.culprit === 'uncounted';
  }

  get isCancelled(): boolean {
    return isCancelled(this.callerSignal);
  }

  get signal(): AbortSignal {
    if (this.ownSignal === undefined) {
      this.ownSignal = new CallSignal(this.callerSignal);
      if (this.isCutOff) this.ownSignal.abort(this.error);
      else if (this.isInFlight) this.ownSignal.join();
    }
    return this.ownSignal.signal;
  }

  /** The streams among its arguments, which are looked after while it is kept from running. */
  get streams(): StreamArguments {
    return (this.streamArguments ??= StreamArguments.of(this.args));
  }

  /** Another call with the same arguments. */
  again(): Call {
    const call = new Call(this.pipeline, this.self, this.args, this.key);
    call.asyncContext = this.asyncContext;
    return call;
  }

  /** For a call that may run its method later, from outside the present async context. */
  keepAsyncContext(): AsyncResource {
    return (this.asyncContext ??= new AsyncResource('CircuitCall'));
  }

  moveTo(state: CallState, value?: unknown): void {
    const from = this.current;
    this.current = state;
    if (state === 'running') this.ownSignal?.join();
    else if (!isInFlight(state)) this.ownSignal?.leave();
    for (const update of this.stages.update) update(this, from, value);
  }

  // In

  /** Returns whether the call is in flight. */
  admit(work?: AdmitMode): boolean {
    if (!mayAsk(this.current)) return this.isInFlight;
    const around = Context.current();
    const timed = this.context.timeout ?? around?.find(({ timeout }) => !!timeout);
    this.stages = this.pipeline.stages(Boolean(timed), deadlines.open > 0);
    for (const enter of this.stages.enter) {
      if (enter(this, work, around)) continue;
      this.streamArguments ??= StreamArguments.of(this.args);
      return false;
    }
    this.streamArguments?.handOver();
    return true;
  }

  /** Lets a blocked call wait, if it may. Once it is in flight or blocked for good, `resume` makes its answer. */
  postpone(resume: () => unknown): Wait | undefined {
    let wait: Wait | undefined;
    for (const postpone of this.stages.postpone) wait ??= postpone(this, resume);
    return wait;
  }

  /** `false` when the method threw. */
  run(): boolean {
    try {
      this.result = this.stages.run(this);
      return true;
    } catch (error) {
      this.threw(error);
      return false;
    } finally {
      // A method that blocks the event loop itself is a slow call, and no stall.
      if (this.plan.breaker.settings.slowCallDuration) this.stopwatch?.beginOwnTime();
    }
  }

  /** Has its time limits enforced. `runsUserCode` says that the watcher may. */
  watch(onCutOff: Watcher, runsUserCode: boolean): void {
    if (this.isCutOff) onCutOff(this);
    if (!this.isInFlight || !this.mayBeCutOff) return;
    const isHeard = this.ownSignal !== undefined || this.stopwatch?.isReported === true;
    (this.watchers ??= []).push(onCutOff);
    if (this.current === 'running') this.timeLimit?.start(runsUserCode || isHeard);
  }

  /** One reader has left. With none named, its result has passed to another kind, which watches it anew. */
  unwatch(watcher?: Watcher): void {
    if (watcher === undefined) this.timeLimit?.cancel();
    this.watchers = watcher && this.watchers?.filter((other) => other !== watcher);
  }

  /** For the promise that its caller gets, so that others who await it keep their own deadlines. */
  trackAwaiters<T>(promise: Promise<T>): Promise<T> {
    const isOurs = this.answer === undefined;
    return this.deadline && isOurs ? this.deadline.share(promise) : promise;
  }

  // What becomes of it

  /** It stays blocked, so that counts. */
  refused(): void {
    if (this.current === 'blocked') this.moveTo('refused');
  }

  /** It ends before the dependency was asked, so even a timeout is not that one's fault. */
  withdraw(error: unknown): void {
    this.error = error;
    this.moveTo('withdrawn');
  }

  /** Until its result is read, the call holds nothing and takes no time. */
  suspend(): void {
    if (!this.isInFlight) return;
    this.unwatch();
    this.moveTo('suspended');
  }

  returned(value: unknown): void {
    if (!this.isInFlight) return;
    this.ownSignal?.outlast(value);
    this.moveTo('returned', value);
  }

  opened(stream: object): void {
    if (this.isInFlight) this.moveTo('opened', stream);
  }

  /** Its stream gave a value. */
  emitted(value: unknown): void {
    this.ownSignal?.outlast(value);
    if (this.isInFlight) this.moveTo('streaming', value);
  }

  completed(): void {
    if (this.isInFlight) this.moveTo('completed');
  }

  /** The caller stopped listening. After a value it may still be reading from that, as from a response's body. */
  abandoned(): void {
    if (this.current === 'streaming') this.moveTo('completed');
    else if (this.isInFlight) {
      this.moveTo('abandoned');
      this.ownSignal?.abort();
    }
  }

  /** `false` for an error that comes after the timeout, which nobody gets. */
  threw(error: unknown): boolean {
    if (this.isCutOff) {
      if (error !== this.error) discardError(this, error);
      return false;
    }
    claim(error);
    this.error = error;
    this.ownSignal?.outlast(error);
    this.moveTo(this.hasAnswered ? 'broken' : 'failed');
    return true;
  }

  /** `false` for a value that comes after the timeout, which is given back. */
  accepts(value: unknown): boolean {
    if (!this.isCutOff) return true;
    discardResult(this, value);
    return false;
  }

  timedOut(error: unknown, culprit: Culprit): void {
    const isStream = this.current !== 'running';
    this.error = error;
    this.culprit = culprit;
    this.moveTo(this.hasAnswered ? 'stalled' : 'timed-out');
    if (!isStream) this.ownSignal?.abort(error);
    for (const watcher of this.watchers ?? []) watcher(this);
    // Last, or the reader of a byte stream would get the error that its client makes of the abort.
    if (isStream) this.ownSignal?.abort(error);
  }

  // Out

  /** What the caller of a blocked or failed call gets: a stage's reply, or else the error. */
  recover(mayWait: false): Answer;
  recover(mayWait?: boolean): Reply;
  recover(mayWait = true): Reply {
    this.refused();
    let reply: Reply | undefined;
    for (const recover of this.stages.recover) reply ??= recover(this, mayWait);
    if (reply && this.current === 'refused') this.moveTo('answered');
    return reply ?? { isError: true, value: this.error };
  }

  /** For a reply that nobody may ever read: a fallback that fails is logged, and ends no process. */
  recoverAndLog(mayWait: false): Answer;
  recoverAndLog(): Reply;
  recoverAndLog(mayWait = true): Reply {
    const reply = this.recover(mayWait);
    if (!(reply instanceof Wait)) this.logIfFailed(reply);
    return reply;
  }

  logIfFailed({ isError, value }: Answer): void {
    const report = (error: unknown): void => {
      if (error !== this.error) this.plan.breaker.reporter.callbackThrew('fallback', error);
    };
    if (isError) report(value);
    else if (types.isPromise(value)) value.catch(report);
  }

  /** If its answer is a value that counts as a failure, the wait for a better one. */
  retryForResult(): Wait | undefined {
    const reply = this.culprit === 'result' ? this.recover() : undefined;
    return reply instanceof Wait ? reply : undefined;
  }
}
