import { AsyncResource } from 'node:async_hooks';
import type { Place, Queue, Waiter } from '../../circuit/admission/queue.js';
import type { Deadlines, Expiring } from '../../circuit/deadlines.js';
import type { Scope } from '../../circuit/nesting/scope.js';
import { CircuitConfigError } from '../../errors/config-error.js';
import { type Outline, outlineOf, warnIfChanged } from '../arguments/outline.js';
import { UnreadStreams } from '../arguments/unread-streams.js';
import type { Call } from '../call.js';
import { abortReason } from '../call-signal.js';
import type { Later } from './later.js';
import { type Interruption, Wait } from './wait.js';

const READ_MEANWHILE =
  'a stream among its arguments was read by something else while it was queued, and would arrive cut short. Add listeners and pipes to the stream inside the method.';

/** One call's stay in the queue. */
class QueueWait extends Wait implements Waiter, Expiring {
  deadline = 0;
  previous: Expiring | undefined = undefined;
  next: Expiring | undefined = undefined;
  private readonly joinedAt: number;
  private readonly outline: Outline;
  private unread: UnreadStreams | undefined = undefined;
  private place: Place | undefined = undefined;
  private deadlines: Deadlines | undefined = undefined;

  constructor(
    call: Call,
    private readonly queue: Queue,
    private readonly proceed: () => unknown,
  ) {
    super(call, new AsyncResource('CircuitQueue'));
    this.joinedAt = call.plan.breaker.now();
    this.outline = outlineOf(call.args, true);
  }

  join(outer: Scope | undefined): boolean {
    this.place = this.queue.join(this, outer);
    if (this.place === undefined) return false;
    this.call.enterQueue();
    this.begin();
    this.watchTime();
    const { streamErrors } = this.call;
    streamErrors?.watch(this.streamFailed.bind(this));
    this.unread = streamErrors && UnreadStreams.among(streamErrors.streams);
    return true;
  }

  takeTurn(): void {
    if (this.unread?.haveLostData) {
      const message = `${this.call.plan.label} did not run: ${READ_MEANWHILE}`;
      this.call.plan.breaker.reporter.mistake(message);
      this.streamFailed(new CircuitConfigError(message));
      return;
    }
    this.end(() => {
      const { call, outline } = this;
      if (call.admit() && outline) {
        warnIfChanged(call.plan, outline, outlineOf(call.args, true), 'while its call was queued');
      }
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
    call.streamErrors?.unwatch();
    this.unread?.release();
    call.leaveQueue(call.plan.breaker.now() - this.joinedAt);
  }

  protected interrupted(why: Interruption): void {
    const { call } = this;
    if (why === 'closed') call.refuse('busy');
    else call.withdraw(call.callerSignal?.aborted ? abortReason(call.callerSignal) : undefined);
    if (why !== 'deserted') this.answer();
  }

  private streamFailed(error: unknown): void {
    this.end(() => {
      this.call.withdraw(error);
      this.answer();
    });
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
