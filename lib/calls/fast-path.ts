import type { Admission } from '../circuit/admission/admission.js';
import type { Breaker } from '../circuit/breaker.js';
import type { EventHub } from '../circuit/events/event-hub.js';
import type { Partition } from '../circuit/partition.js';
import type { Permit } from '../circuit/phase.js';
import { mayBeStream } from '../interop/shapes.js';
import { Call, type Pipeline } from './call.js';
import { Context, type ContextSource, running } from './context.js';
import { followResolved } from './kinds/resolved.js';
import type { CallSite, Nesting } from './nesting/nesting.js';
import type { Plan } from './plan.js';

/**
 * The one short cut: a promise through a closed circuit, with no stage but the circuit's. Such calls
 * share a permit and its promise handlers, so a success allocates nothing of ours. Anything else
 * is handed over to a `Call`.
 */
export class FastPath implements ContextSource {
  // Each is one load away, which shows in the benchmark.
  private readonly breaker: Breaker;
  private readonly root: Partition;
  private readonly admission: Admission;
  private readonly nesting: Nesting;
  private readonly events: EventHub;
  private readonly site: CallSite;
  private permit: Permit | undefined = undefined;
  private onValue: ((value: unknown) => unknown) | undefined = undefined;
  private onError: ((error: unknown) => never) | undefined = undefined;
  /** Set where the method has made an inner call. */
  private asked: Context | undefined = undefined;

  constructor(private readonly pipeline: Pipeline) {
    ({ breaker: this.breaker, nesting: this.nesting, site: this.site } = pipeline.plan);
    this.root = this.breaker.root;
    this.admission = this.root.admission;
    this.events = this.breaker.environment.events;
  }

  static suits({ key, signalIndex, timeout, retry, fallback }: Plan): boolean {
    return (key ?? signalIndex ?? timeout ?? retry ?? fallback) === undefined;
  }

  get context(): Context {
    running.source = undefined;
    return (running.source = this.asked = this.contextOf(this.permit as Permit));
  }

  /** After `true`, run the method, then call `follow` or `handOver`. */
  admit(): boolean {
    const { nesting } = this;
    const { freePermit } = this.admission;
    if (running.source !== undefined || nesting.wanted !== 0 || freePermit === undefined) {
      return false;
    }
    if (this.breaker.settings.tracksCalls || this.events.wantsCalls) return false;
    if (freePermit !== this.permit) this.share(freePermit);
    running.source = this;
    nesting.noteStart(this.site);
    return true;
  }

  get isAlone(): boolean {
    return this.asked === undefined;
  }

  follow(promise: Promise<unknown>): Promise<unknown> {
    running.source = undefined;
    return promise.then(this.onValue, this.onError);
  }

  handOver(self: unknown, args: unknown[], result: unknown): Call {
    const { asked } = this;
    running.source = this.asked = undefined;
    return this.callOf(asked ?? this.contextOf(this.permit as Permit), self, args, result);
  }

  private share(permit: Permit): void {
    this.permit = permit;
    this.onValue = (value) => {
      if (this.nesting.lastFailure !== undefined || mayBeStream(value)) {
        return followResolved(this.callOf(this.contextOf(permit)), value);
      }
      this.site.inFlight--;
      this.root.succeed(permit);
      return value;
    };
    this.onError = (error) => {
      this.callOf(this.contextOf(permit)).threw(error);
      throw error;
    };
  }

  private contextOf(permit: Permit): Context {
    const context = new Context().open(Context.current());
    context.partition = this.root;
    context.permit = permit;
    return context;
  }

  private callOf(context: Context, self?: unknown, args: unknown[] = [], result?: unknown): Call {
    const call = new Call(this.pipeline, self, args);
    call.context = context;
    call.result = result;
    call.moveTo('running');
    return call;
  }
}
