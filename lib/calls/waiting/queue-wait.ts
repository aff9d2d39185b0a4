import { AsyncResource } from 'node:async_hooks';
import type { Place, Queue, Waiter } from '../../circuit/admission/queue.js';
import type { Deadlines, Expiring } from '../../circuit/deadlines.js';
import type { Scope } from '../../circuit/nesting/scope.js';
import type { Call } from '../call.js';
import type { Later } from './later.js';
import { type Interruption, Wait } from './wait.js';

/** One call's stay in the queue. */
class QueueWait extends Wait implements Waiter, Expiring {
  deadline = 0;
  previous: Expiring | undefined = undefined;
  next: Expiring | undefined = undefined;
  private readonly joinedAt: number;
  private place: Place | undefined = undefined;
  private deadlines: Deadlines | undefined = undefined;

  constructor(
    call: Call,
    private readonly queue: Queue,
    private readonly proceed: () => unknown,
  ) {
    super(call, new AsyncResource('CircuitQueue'));
    this.joinedAt = call.plan.breaker.now();
  }

  join(outer: Scope | undefined): boolean {
    this.place = this.queue.join(this, outer);
    if (this.place === undefined) return false;
    this.call.enterQueue();
    this.begin();
    this.watchTime();
    return true;
  }

  takeTurn(): void {
    this.end(() => {
      this.call.admit();
      this.answer();
    });
  }

  turnAway(refusal: 'open' | 'busy'): void {
    this.end(() => {
      this.call.refuse(refusal);
      // The circuit may be in the middle of a change, where no fallback must run.
      void Promise.resolve().then(this.answer.bind(this));
    });
  }

  expire(): void {
    this.turnAway('busy');
  }

  protected letGo(): void {
    const { call, place } = this;
    if (place) this.queue.leave(place);
    this.deadlines?.remove(this);
    call.leaveQueue(call.plan.breaker.now() - this.joinedAt);
  }

  protected interrupted(why: Interruption): void {
    const { call } = this;
    if (why === 'closed') call.refuse('busy');
    else call.withdraw();
    if (why !== 'deserted') this.answer();
  }

  private answer(): void {
    this.later.giveResultOf(this.proceed);
  }

  private watchTime(): void {
    const { plan, attempt } = this.call;
    const { queueTimeout = Infinity } = plan.breaker.settings;
    const limit = Math.min(queueTimeout, attempt?.timeLeft ?? Infinity);
    if (limit === Infinity) return;
    this.deadline = this.joinedAt + limit;
    const usual = limit === queueTimeout ? limit : (plan.retry?.within ?? limit);
    this.deadlines = plan.breaker.deadlinesFor(usual, true);
    this.deadlines.add(this);
  }
}

/**
 * Queues a call that was just refused for want of a slot, if it may wait. Once it is running or
 * refused for good, `proceed` makes its answer.
 */
export function queueUp(call: Call, proceed: () => unknown): Later | undefined {
  if (!call.mayQueue || !Wait.isPossible(call)) return undefined;
  const { machine } = call;
  const outer = machine.breaker.nesting.outerCall(machine);
  // Nobody waits for a probe but its own inner calls: if it hangs, the others must fail fast.
  if (machine.phase.state !== 'closed' && !outer?.pass) return undefined;
  const queue = machine.admission.slots.openQueue();
  if (!queue.hasRoom(outer)) return undefined;
  const wait = new QueueWait(call, queue, proceed);
  return wait.join(outer) ? wait.later : undefined;
}
