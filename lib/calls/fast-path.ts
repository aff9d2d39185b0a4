import type { Admission } from '../circuit/admission/admission.js';
import type { Breaker } from '../circuit/breaker.js';
import type { EventHub } from '../circuit/events/event-hub.js';
import type { Partition } from '../circuit/partition.js';
import type { Permit } from '../circuit/phase.js';
import { mayBeStream } from '../interop/shapes.js';
import type { Settings } from '../options/settings.js';
import { Call, type Pipeline, type Watcher } from './call.js';
import { Context, type ContextSource, running } from './context.js';
import { deadlines } from './deadlines/inherit.js';
import { claim } from './discard.js';
import { followRejection, followValue, withinTime } from './kinds/promise.js';
import type { CallSite, Nesting } from './nesting/nesting.js';
import { outlineOf } from './outline.js';
import type { Plan } from './plan.js';
import type { Attempt } from './stages/attempt.js';
import { firstAttempt } from './stages/retry.js';
import { Timeout } from './stages/timeout.js';
import { Stopwatch } from './stopwatch.js';

/** What an admitted call holds until it needs a `Call`, if it ever does. */
class FastCall implements ContextSource {
  private self: unknown = undefined;
  private args: unknown[] | undefined = undefined;
  private watcher: Watcher | undefined = undefined;
  attempt: Attempt | undefined = undefined;
  timeout: Timeout | undefined = undefined;
  stopTiming: (() => void) | undefined = undefined;
  /** Each is set once something has asked for it. */
  ownContext: Context | undefined = undefined;
  ownCall: Call | undefined = undefined;

  constructor(
    private readonly path: FastPath,
    readonly permit: Permit,
  ) {}

  get context(): Context {
    if (this.ownContext) return this.ownContext;
    const context = (this.ownContext = new Context());
    context.partition = this.path.root;
    context.permit = this.permit;
    context.attempt = this.attempt;
    return context.open(Context.traced());
  }

  get call(): Call {
    if (this.ownCall) return this.ownCall;
    const { timeout, watcher, self, args = [] } = this;
    const call = (this.ownCall = new Call(this.path.pipeline, self, args, undefined, this.context));
    call.attempt = this.attempt;
    call.timeLimit = timeout;
    call.stopwatch = timeout && new Stopwatch(call.plan.breaker, false, timeout.startedAt);
    call.stopTiming = this.stopTiming;
    call.moveTo('running');
    if (watcher) call.watch(watcher, false);
    return call;
  }

  watch(watcher: Watcher, runsUserCode: boolean): void {
    this.watcher = watcher;
    this.timeout?.start(runsUserCode);
  }

  /** The method's synchronous part is over. */
  returned(self: unknown, args: unknown[]): void {
    this.self = self;
    this.args = args;
    if (this.attempt !== undefined) this.attempt.outline = outlineOf(args, false);
  }

  resolved(value: unknown): unknown {
    if (this.ownCall !== undefined || !this.path.succeed(this.permit, value, this.timeout)) {
      return followValue(this.call, value);
    }
    this.stopTiming?.();
    return value;
  }

  rejected(error: unknown): unknown {
    return followRejection(this.call, error);
  }
}

/**
 * The one short cut: a promise through a circuit that lets every call pass. If that succeeds, no
 * stage has anything to decide, so its `Call` is made only when something else happens.
 */
export class FastPath {
  // Each is one load away, and is compared with `undefined` and not tested for truth. Both show in the benchmark.
  readonly root: Partition;
  private readonly breaker: Breaker;
  private readonly admission: Admission;
  private readonly nesting: Nesting;
  private readonly events: EventHub;
  private readonly site: CallSite;
  /** The settings that were last found to suit. */
  private suited: Settings | undefined = undefined;
  /** It stands for every call that holds nothing of its own, until one is handed over with it. */
  private shared: FastCall | undefined = undefined;
  /** With no fallback to keep the arguments for, calls share these too, and allocate nothing of ours. */
  private onValue: ((value: unknown) => unknown) | undefined = undefined;
  private onError: ((error: unknown) => unknown) | undefined = undefined;

  constructor(readonly pipeline: Pipeline) {
    const { breaker, nesting, site } = pipeline.plan;
    this.root = breaker.root;
    this.breaker = breaker;
    this.admission = breaker.root.admission;
    this.events = breaker.environment.events;
    this.nesting = nesting;
    this.site = site;
  }

  static suits({ key, signalIndex, attemptIndex, timeout, retry }: Plan): boolean {
    return (key ?? signalIndex ?? attemptIndex ?? timeout ?? retry?.within) === undefined;
  }

  /** Given a call, run the method and unset `running`, then pass that call to one of the three methods below. */
  admit(): FastCall | undefined {
    const { nesting, shared } = this;
    if (running.source !== undefined || nesting.callsToTrace !== 0 || this.events.wantsCalls) {
      return;
    }
    if (deadlines.open !== 0) return;
    // New settings bring a new permit, so what held for the shared one still does.
    const isAsBefore = shared !== undefined && shared.permit === this.admission.freePermit;
    let fast = isAsBefore ? shared : this.create();
    if (fast === undefined) return;
    if (this.breaker.meter !== undefined) fast = this.metered(fast);
    nesting.noteStart(this.site);
    running.source = fast;
    running.attempt = fast.attempt;
    return fast;
  }

  /** `undefined` unless the call can share its promise's handlers. */
  followShared(fast: FastCall, promise: Promise<unknown>): Promise<unknown> | undefined {
    if (fast !== this.shared || this.onValue === undefined) return undefined;
    return promise.then(this.onValue, this.onError);
  }

  follow(fast: FastCall, promise: Promise<unknown>, self: unknown, args: unknown[]): unknown {
    const { permit, timeout } = fast;
    if (fast === this.shared) {
      return promise.then(
        (value) =>
          this.succeed(permit, value) ? value : followValue(this.callOf(permit, self, args), value),
        (error: unknown) => followRejection(this.callOf(permit, self, args), error),
      );
    }
    fast.returned(self, args);
    // Bound functions are smaller than closures, and V8 has no code to link at their first call.
    const followed = promise.then(fast.resolved.bind(fast), fast.rejected.bind(fast));
    return timeout === undefined ? followed : withinTime(followed, fast, this.pipeline.plan);
  }

  handOver(fast: FastCall, self: unknown, args: unknown[]): Call {
    if (fast === this.shared) this.shared = undefined;
    fast.returned(self, args);
    return fast.call;
  }

  /** `false` for a value that needs a closer look. */
  succeed(permit: Permit, value: unknown, timeout?: Timeout): boolean {
    if (this.nesting.lastFailure !== undefined) return false;
    if (typeof value === 'object') {
      if (mayBeStream(value)) return false;
      claim(value);
    }
    if (timeout !== undefined) timeout.cancel();
    if (permit.sample !== undefined) this.root.stopSample(permit, 'ended');
    this.site.inFlight--;
    this.root.succeed(permit);
    return true;
  }

  private create(): FastCall | undefined {
    const { root, pipeline } = this;
    const { breaker, retry } = pipeline.plan;
    const { settings } = breaker;
    if (settings !== this.suited) {
      if (settings.needsCall || !pipeline.stages(false).haveFastPath) return undefined;
      this.suited = settings;
    }
    const permit = this.admission.freePermit ?? root.admitFreely();
    if (permit === undefined) return undefined;
    const { timeout } = settings;
    const fast = new FastCall(this, permit);
    if (retry !== undefined) fast.attempt = firstAttempt();
    if (timeout) {
      const startedAt = root.startOf(permit);
      // A limit's sample keeps the event loop watched already.
      if (permit.sample === undefined) breaker.eventLoop.watch(startedAt, timeout);
      fast.timeout = new Timeout(breaker.timers.of(timeout), fast, startedAt);
    }
    if ((permit.sample ?? retry ?? timeout) === undefined) this.reuse(fast);
    return fast;
  }

  /** A call that is timed cannot be the shared one. */
  private metered(fast: FastCall): FastCall {
    const stopTiming = this.breaker.meter?.started(this.pipeline.plan);
    if (stopTiming === undefined) return fast;
    const own = fast === this.shared ? new FastCall(this, fast.permit) : fast;
    own.stopTiming = stopTiming;
    return own;
  }

  private reuse(fast: FastCall): void {
    const { permit } = fast;
    this.shared = fast;
    if (this.pipeline.plan.fallback !== undefined) return;
    this.onValue = (value) =>
      this.succeed(permit, value) ? value : followValue(this.callOf(permit), value);
    this.onError = (error) => followRejection(this.callOf(permit), error);
  }

  /** For a call that was admitted as the shared one. */
  private callOf(permit: Permit, self?: unknown, args: unknown[] = []): Call {
    return this.handOver(new FastCall(this, permit), self, args);
  }
}
