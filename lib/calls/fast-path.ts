import type { Admission } from '../circuit/admission/admission.js';
import type { EventHub } from '../circuit/events/event-hub.js';
import type { Partition } from '../circuit/partition.js';
import type { Permit } from '../circuit/phase.js';
import { mayBeStream } from '../interop/shapes.js';
import type { Settings } from '../options/settings.js';
import { Call, type Pipeline } from './call.js';
import { Context, type ContextSource, running } from './context.js';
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
export class FastCall implements ContextSource {
  /** It stands for every call that holds nothing of its own. */
  isShared = false;
  private self: unknown = undefined;
  private args: unknown[] | undefined = undefined;
  attempt: Attempt | undefined = undefined;
  timeout: Timeout | undefined = undefined;
  /** Each is set once something has asked for it. */
  ownContext: Context | undefined = undefined;
  ownCall: Call | undefined = undefined;

  constructor(
    private readonly pipeline: Pipeline,
    readonly permit: Permit,
  ) {}

  get context(): Context {
    if (this.ownContext) return this.ownContext;
    const context = (this.ownContext = new Context());
    context.partition = this.pipeline.plan.breaker.root;
    context.permit = this.permit;
    context.attempt = this.attempt;
    return context.open(Context.traced());
  }

  get call(): Call {
    if (this.ownCall) return this.ownCall;
    const { pipeline, timeout } = this;
    const call = (this.ownCall = new Call(pipeline, this.self, this.args ?? []));
    call.context = this.context;
    call.attempt = this.attempt;
    call.timeLimit = timeout;
    call.stopwatch =
      timeout && new Stopwatch(pipeline.plan.breaker, false, timeout.dueAt - timeout.limit);
    call.moveTo('running');
    return call;
  }

  /** The method's synchronous part is over. */
  returned(self: unknown, args: unknown[]): void {
    this.self = self;
    this.args = args;
    if (this.attempt) this.attempt.outline = outlineOf(args, false);
  }
}

/**
 * The one short cut: a promise through a circuit that lets every call pass. If that succeeds, no
 * stage has anything to decide, so its `Call` is made only when something else happens.
 */
export class FastPath {
  // Each is one load away, which shows in the benchmark.
  private readonly root: Partition;
  private readonly admission: Admission;
  private readonly nesting: Nesting;
  private readonly events: EventHub;
  private readonly site: CallSite;
  private shared: FastCall | undefined = undefined;
  /** The settings that were last found to suit. */
  private suited: Settings | undefined = undefined;
  /** With no fallback to keep the arguments for, calls share these too, and allocate nothing of ours. */
  private onValue: ((value: unknown) => unknown) | undefined = undefined;
  private onError: ((error: unknown) => unknown) | undefined = undefined;

  constructor(private readonly pipeline: Pipeline) {
    const { breaker, nesting, site } = pipeline.plan;
    this.root = breaker.root;
    this.admission = breaker.root.admission;
    this.events = breaker.environment.events;
    this.nesting = nesting;
    this.site = site;
  }

  static suits({ key, signalIndex, timeout, retry }: Plan): boolean {
    return (key ?? signalIndex ?? timeout ?? retry?.within) === undefined;
  }

  /** Given a call, run the method and unset `running`, then pass that call to one of the three methods below. */
  admit(): FastCall | undefined {
    const { nesting, shared } = this;
    if (running.source !== undefined || nesting.wanted !== 0 || this.events.wantsCalls) return;
    // New settings bring a new permit, so what held for the shared one still does.
    const isAsBefore = shared !== undefined && shared.permit === this.admission.freePermit;
    const fast = isAsBefore ? shared : this.create();
    if (fast === undefined) return;
    nesting.noteStart(this.site);
    running.source = fast;
    running.attempt = fast.attempt;
    return fast;
  }

  /** `undefined` unless the call can share its promise's handlers. */
  followShared(fast: FastCall, promise: Promise<unknown>): Promise<unknown> | undefined {
    return fast.isShared && this.onValue ? promise.then(this.onValue, this.onError) : undefined;
  }

  follow(fast: FastCall, promise: Promise<unknown>, self: unknown, args: unknown[]): unknown {
    const { fallback, retry } = this.pipeline.plan;
    if (!fast.isShared) fast.returned(self, args);
    const followed = promise.then(
      (value) =>
        this.succeed(fast, value) ? value : followValue(this.callOf(fast, self, args), value),
      (error: unknown) => followRejection(this.callOf(fast, self, args), error),
    );
    return fast.timeout ? withinTime(followed, fast.timeout, !!(fallback ?? retry)) : followed;
  }

  handOver(fast: FastCall, self: unknown, args: unknown[]): Call {
    const own = fast.isShared ? new FastCall(this.pipeline, fast.permit) : fast;
    [fast.ownContext, own.ownContext] = [undefined, fast.ownContext];
    own.returned(self, args);
    return own.call;
  }

  private callOf(fast: FastCall, self: unknown, args: unknown[]): Call {
    return fast.isShared ? this.handOver(fast, self, args) : fast.call;
  }

  private create(): FastCall | undefined {
    const { root, pipeline } = this;
    const { breaker, retry } = pipeline.plan;
    const { settings } = breaker;
    if (settings !== this.suited) {
      if (settings.tracksCalls || !pipeline.stages(false).haveFastPath) return undefined;
      this.suited = settings;
    }
    const permit = this.admission.freePermit ?? root.admitFreely();
    if (permit === undefined) return undefined;
    const { timeout } = settings;
    const fast = new FastCall(pipeline, permit);
    if (retry) fast.attempt = firstAttempt();
    if (timeout) fast.timeout = new Timeout(breaker, fast, root.startOf(permit), timeout, timeout);
    if ((permit.sample ?? retry ?? timeout) === undefined) this.share(fast);
    return fast;
  }

  private share(fast: FastCall): void {
    const callOf = (): Call => this.handOver(fast, undefined, []);
    fast.isShared = true;
    this.shared = fast;
    if (this.pipeline.plan.fallback !== undefined) return;
    this.onValue = (value) => (this.succeed(fast, value) ? value : followValue(callOf(), value));
    this.onError = (error) => followRejection(callOf(), error);
  }

  /** `false` for a value that needs a closer look. */
  private succeed({ permit, timeout, ownCall }: FastCall, value: unknown): boolean {
    if (ownCall !== undefined || this.nesting.lastFailure !== undefined) return false;
    if (typeof value === 'object') {
      if (mayBeStream(value)) return false;
      claim(value);
    }
    if (timeout !== undefined) timeout.cancel();
    if (permit.sample !== undefined) this.root.stop(permit, 'ended');
    this.site.inFlight--;
    this.root.succeed(permit);
    return true;
  }
}
