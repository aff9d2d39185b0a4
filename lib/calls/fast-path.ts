import type { Admission } from '../circuit/admission/admission.js';
import type { Breaker } from '../circuit/breaker.js';
import type { EventHub } from '../circuit/events/event-hub.js';
import type { Entrance, Nesting, Starting } from '../circuit/nesting/nesting.js';
import { Scope } from '../circuit/nesting/scope.js';
import type { Permit } from '../circuit/permit.js';
import type { StateMachine } from '../circuit/state-machine.js';
import { Call } from './call.js';
import { followRejection } from './kinds/promise.js';
import { followResolved } from './kinds/resolved.js';
import { mayBeStream } from './kinds/shapes.js';
import type { Plan } from './plan.js';
import { Attempt } from './retry/attempt.js';

/**
 * The one short cut: a promise through a closed circuit, with no option that follows each call.
 * Such calls share a permit and its promise handlers, so a success allocates nothing of ours.
 * With a fallback or a retry each has handlers of its own, which keep its arguments for a failure.
 * Anything else is handed over to a `Call`.
 */
export class FastPath implements Starting {
  // Each is one load away, which shows in the benchmark.
  private readonly breaker: Breaker;
  private readonly root: StateMachine;
  private readonly admission: Admission;
  private readonly nesting: Nesting;
  private readonly events: EventHub;
  private readonly entrance: Entrance;
  /** A failure needs the call's `this` and arguments. */
  readonly keepsArguments: boolean;
  private readonly isRetried: boolean;
  private attempt: Attempt | undefined = undefined;
  private permit: Permit | undefined = undefined;
  private scope: Scope | undefined = undefined;
  private onValue: ((value: unknown) => unknown) | undefined = undefined;
  private onError: ((error: unknown) => never) | undefined = undefined;

  constructor(private readonly plan: Plan) {
    ({ breaker: this.breaker, entrance: this.entrance } = plan);
    ({ root: this.root, nesting: this.nesting } = plan.breaker);
    this.admission = this.root.admission;
    this.events = plan.breaker.environment.events;
    this.isRetried = plan.retry !== undefined;
    this.keepsArguments = this.isRetried || plan.fallback !== undefined;
  }

  /** Nothing of the method's own needs to follow each call from its start. */
  static suits({ key, signalIndex, timeout, retry }: Plan): boolean {
    return (key ?? signalIndex ?? timeout ?? retry?.within) === undefined;
  }

  /** The method made an inner call. */
  get isNested(): boolean {
    return this.scope !== undefined;
  }

  /** After `true`, run the method, then call `follow` or `handOver`. */
  admit(): boolean {
    const { root, nesting } = this;
    if (root.starting !== undefined || nesting.wanted !== 0) return false;
    if (this.breaker.settings.tracksCalls || this.events.wantsCalls) return false;
    const { freePass } = this.admission;
    if (freePass === undefined) {
      this.permit = this.freeTicket();
      if (this.permit === undefined) return false;
    } else if (freePass !== this.permit) this.share(freePass);
    if (this.isRetried) (this.attempt = new Attempt(Infinity)).enter();
    root.noteStarting(this);
    nesting.noteStart(this.entrance);
    return true;
  }

  needScope(): Scope | undefined {
    return this.permit && (this.scope ??= Scope.late(this.permit));
  }

  follow(promise: Promise<unknown>): Promise<unknown> {
    this.root.noteStarting(undefined);
    if (this.permit?.stop) return this.followAlone(this.permit, promise);
    return promise.then(this.onValue, this.onError);
  }

  followWith(promise: Promise<unknown>, self: unknown, args: unknown[]): Promise<unknown> {
    const attempt = this.leave(args);
    const permit = this.permit as Permit;
    return promise.then(
      (value) =>
        this.succeed(permit, value)
          ? value
          : followResolved(this.takeOver(permit, self, args, attempt), value),
      (error: unknown) => followRejection(this.takeOver(permit, self, args, attempt), error),
    );
  }

  handOver(self: unknown, args: unknown[], result: unknown): Call {
    const { scope } = this;
    const call = new Call(this.plan, self, args, this.leave(args));
    this.scope = undefined;
    return call.takeOver(this.permit as Permit, scope, result);
  }

  /** The method's synchronous part is over. */
  private leave(args: unknown[]): Attempt | undefined {
    const { attempt } = this;
    this.root.noteStarting(undefined);
    attempt?.leave(attempt.outer);
    attempt?.started(args);
    this.attempt = undefined;
    return attempt;
  }

  /** The adaptive policy times each call, so each has a permit and handlers of its own. */
  private freeTicket(): Permit | undefined {
    if (this.admission.limiter === undefined) return undefined;
    this.root.review();
    return this.admission.admitFreely();
  }

  private share(permit: Permit): void {
    this.permit = permit;
    this.onValue = (value) => this.resolved(permit, value);
    this.onError = (error) => this.rejected(permit, error);
  }

  private followAlone(ticket: Permit, promise: Promise<unknown>): Promise<unknown> {
    return promise.then(
      (value) => this.resolved(ticket, value),
      (error: unknown) => this.rejected(ticket, error),
    );
  }

  private resolved(permit: Permit, value: unknown): unknown {
    return this.succeed(permit, value) ? value : followResolved(this.takeOver(permit), value);
  }

  /** `false` for a value that needs a closer look. */
  private succeed(permit: Permit, value: unknown): boolean {
    if (this.nesting.lastFailure !== undefined || mayBeStream(value)) return false;
    this.entrance.running--;
    permit.stop?.('ended');
    this.root.succeed(permit);
    return true;
  }

  private rejected(permit: Permit, error: unknown): never {
    this.takeOver(permit).threw(error);
    throw error;
  }

  private takeOver(permit: Permit, self?: unknown, args: unknown[] = [], attempt?: Attempt): Call {
    return new Call(this.plan, self, args, attempt).takeOver(permit, undefined, undefined);
  }
}
