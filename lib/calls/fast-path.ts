import type { Admission } from '../circuit/admission/admission.js';
import type { Breaker } from '../circuit/breaker.js';
import type { EventHub } from '../circuit/events/event-hub.js';
import type { Partition } from '../circuit/partition.js';
import type { Permit } from '../circuit/phase.js';
import { mayBeStream } from '../interop/shapes.js';
import { Call, type Pipeline } from './call.js';
import { Context, type ContextSource, running } from './context.js';
import { claim } from './discard.js';
import { followRejection } from './kinds/promise.js';
import { followResolved } from './kinds/resolved.js';
import type { CallSite, Nesting } from './nesting/nesting.js';
import { outlineOf } from './outline.js';
import type { Plan } from './plan.js';
import { firstAttempt } from './stages/retry.js';

/** What a call holds while it has no `Call`. */
type Holdings = Pick<Context, 'slot' | 'attempt'> & { readonly permit: Permit };

/**
 * The one short cut: a promise through a circuit that lets every call pass, with nothing to time.
 * No stage has anything to do if that succeeds, so its `Call` is made only when something else happens.
 */
export class FastPath implements ContextSource {
  /** The call that is starting holds nothing of its own, so it shares its promise's handlers too. */
  isShared = false;
  // Each is one load away, which shows in the benchmark.
  private readonly breaker: Breaker;
  private readonly root: Partition;
  private readonly admission: Admission;
  private readonly nesting: Nesting;
  private readonly events: EventHub;
  private readonly site: CallSite;
  /** Of the call that is starting. */
  private holdings!: Holdings;
  private sharedPermit: Permit | undefined = undefined;
  private onValue: ((value: unknown) => unknown) | undefined = undefined;
  private onError: ((error: unknown) => unknown) | undefined = undefined;
  /** Its context, once an inner call has asked for that. */
  private asked: Context | undefined = undefined;

  constructor(private readonly pipeline: Pipeline) {
    ({ breaker: this.breaker, nesting: this.nesting, site: this.site } = pipeline.plan);
    this.root = this.breaker.root;
    this.admission = this.root.admission;
    this.events = this.breaker.environment.events;
  }

  static suits({ key, signalIndex, timeout }: Plan): boolean {
    return (key ?? signalIndex ?? timeout) === undefined;
  }

  get hasInnerCalls(): boolean {
    return this.asked !== undefined;
  }

  get context(): Context {
    running.source = undefined;
    return (running.source = this.asked ??= this.contextOf(this.holdings));
  }

  /** After `true`, run the method, then call `follow`, `followAlone` or `handOver`. */
  admit(): boolean {
    const { nesting, sharedPermit } = this;
    if (running.source !== undefined || nesting.wanted !== 0 || this.events.wantsCalls)
      return false;
    // New settings bring a new permit, so what held for this one still does.
    const isAsBefore = sharedPermit !== undefined && sharedPermit === this.admission.freePermit;
    if (!isAsBefore && !this.acquire()) return false;
    running.source = this;
    nesting.noteStart(this.site);
    return true;
  }

  follow(promise: Promise<unknown>): Promise<unknown> {
    running.source = undefined;
    return promise.then(this.onValue, this.onError);
  }

  followAlone(promise: Promise<unknown>, self: unknown, args: unknown[]): Promise<unknown> {
    const holdings = this.leave(args);
    return promise.then(
      (value) => this.resolved(holdings, value, self, args),
      (error: unknown) => followRejection(this.callOf(holdings, self, args), error),
    );
  }

  handOver(self: unknown, args: unknown[], result: unknown): Call {
    const { asked } = this;
    const call = this.callOf(this.leave(args), self, args, asked);
    call.result = result;
    return call;
  }

  private acquire(): boolean {
    const { root, breaker } = this;
    const { judgesValues, maxConcurrent } = breaker.settings;
    const { fallback, retry } = this.pipeline.plan;
    if (judgesValues || !this.pipeline.stages(false).haveFastPath) return false;
    if (!this.nesting.hasSlotsToSpare(root) || root.queued > 0) return false;
    const permit = root.admitFreely();
    if (permit === undefined) return false;
    const slot = maxConcurrent === undefined ? undefined : root.bulkhead.acquire();
    const holdings = (this.holdings = { permit, slot, attempt: retry && firstAttempt() });
    this.isShared = (permit.sample ?? slot ?? fallback ?? retry) === undefined;
    if (this.isShared) this.share(holdings);
    return true;
  }

  private share(holdings: Holdings): void {
    this.sharedPermit = holdings.permit;
    this.onValue = (value) => this.resolved(holdings, value);
    this.onError = (error) => followRejection(this.callOf(holdings), error);
  }

  /** The method's synchronous part is over. */
  private leave(args: unknown[]): Holdings {
    const { holdings } = this;
    running.source = this.asked = undefined;
    if (holdings.attempt) holdings.attempt.outline = outlineOf(args, false);
    return holdings;
  }

  private resolved(holdings: Holdings, value: unknown, self?: unknown, args?: unknown[]): unknown {
    if (this.nesting.lastFailure !== undefined || mayBeStream(value)) {
      return followResolved(this.callOf(holdings, self, args), value);
    }
    const { root } = this;
    const { permit, slot } = holdings;
    claim(value);
    this.site.inFlight--;
    root.stop(permit, 'ended');
    if (slot) root.bulkhead.release(slot);
    root.succeed(permit);
    return value;
  }

  private contextOf(holdings: Holdings): Context {
    return Object.assign(new Context().open(Context.current()), holdings, { partition: this.root });
  }

  private callOf(holdings: Holdings, self?: unknown, args: unknown[] = [], asked?: Context): Call {
    const call = new Call(this.pipeline, self, args);
    call.context = asked ?? this.contextOf(holdings);
    call.attempt = holdings.attempt;
    call.moveTo('running');
    return call;
  }
}
