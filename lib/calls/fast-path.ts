import type { Breaker } from '../circuit/breaker.js';
import type { EventHub } from '../circuit/events/event-hub.js';
import type { Entrance, Nesting, Starting } from '../circuit/nesting/nesting.js';
import { Scope } from '../circuit/nesting/scope.js';
import type { Permit } from '../circuit/permit.js';
import type { StateMachine } from '../circuit/state-machine.js';
import { Call } from './call.js';
import { followResolved } from './kinds/resolved.js';
import { mayBeStream } from './kinds/shapes.js';
import type { Plan } from './plan.js';

/**
 * The one short cut: a promise through a closed circuit, with no option that follows each call.
 * Such calls share a permit and its promise handlers, so a success allocates nothing of ours.
 * Anything else is handed over to a `Call`.
 */
export class FastPath implements Starting {
  // Each is one load away, which shows in the benchmark.
  private readonly breaker: Breaker;
  private readonly root: StateMachine;
  private readonly nesting: Nesting;
  private readonly events: EventHub;
  private readonly entrance: Entrance;
  private permit: Permit | undefined = undefined;
  private scope: Scope | undefined = undefined;
  private onValue: ((value: unknown) => unknown) | undefined = undefined;
  private onError: ((error: unknown) => never) | undefined = undefined;

  constructor(private readonly plan: Plan) {
    ({ breaker: this.breaker, entrance: this.entrance } = plan);
    ({ root: this.root, nesting: this.nesting } = plan.breaker);
    this.events = plan.breaker.environment.events;
  }

  /** The method made an inner call. */
  get isNested(): boolean {
    return this.scope !== undefined;
  }

  /** After `true`, run the method, then call `follow` or `handOver`. */
  admit(): boolean {
    const { root, nesting } = this;
    const permit = root.freePass;
    if (permit === undefined || root.starting !== undefined || nesting.wanted !== 0) return false;
    if (this.breaker.settings.tracksCalls || this.events.wantsCalls) return false;
    if (permit !== this.permit) this.createHandlers(permit);
    root.starting = this;
    nesting.noteStart(this.entrance);
    return true;
  }

  needScope(): Scope | undefined {
    return this.permit && (this.scope ??= Scope.late(this.permit));
  }

  follow(promise: Promise<unknown>): Promise<unknown> {
    this.root.starting = undefined;
    return promise.then(this.onValue, this.onError);
  }

  handOver(call: Call, result: unknown): Call {
    const { scope } = this;
    this.root.starting = this.scope = undefined;
    return call.takeOver(this.permit as Permit, scope, result);
  }

  private createHandlers(permit: Permit): void {
    const { plan, root, nesting, entrance } = this;
    const takeOver = (): Call =>
      new Call(plan, undefined, []).takeOver(permit, undefined, undefined);
    this.permit = permit;
    this.onValue = (value) => {
      if (nesting.lastFailure !== undefined || mayBeStream(value)) {
        return followResolved(takeOver(), value);
      }
      entrance.running--;
      root.succeed(permit);
      return value;
    };
    this.onError = (error) => {
      takeOver().threw(error);
      throw error;
    };
  }
}
