import { AsyncResource } from 'node:async_hooks';
import type { Place, Queue, Waiter } from '../../circuit/bulkhead/queue.js';
import { quantile, USUAL } from '../../circuit/latency.js';
import { CircuitConfigError } from '../../errors/config-error.js';
import { abortReason } from '../../interop/signals.js';
import type { Call } from '../call.js';
import { Context } from '../context.js';
import { type Outline, outlineOf, warnIfChanged } from '../outline.js';
import { answerOf, type Interruption, Wait } from '../wait.js';
import { noteJudged } from './own-time.js';
import { block } from './refusal.js';
import type { Stage } from './stage.js';

const READ_MEANWHILE =
  'a stream among its arguments was read by something else while it was queued, and would arrive cut short. Add listeners and pipes to the stream inside the method.';

const DEADLOCK =
  'a call was refused instead of queued. It is inside a call on another circuit or key, for which calls inside this one are waiting, ' +
  'so they could wait for each other for ever. Nest the two in one order only.';

/** One call's stay in the queue. */
class QueueWait extends Wait implements Waiter {
  private readonly joinedAt: number;
  private readonly outline: Outline;
  private readonly place: Place;

  constructor(
    private readonly call: Call,
    private readonly resume: () => unknown,
    holds: readonly Queue[],
  ) {
    const { breaker } = call.plan;
    const { queueTimeout = Infinity } = breaker.settings;
    const limit = Math.min(queueTimeout, call.timeLeft ?? Infinity);
    const now = breaker.now();
    super(breaker.environment, call, new AsyncResource('CircuitQueue'), now + limit);
    this.joinedAt = now;
    this.outline = outlineOf(call.args, true);
    this.place = call.partition.bulkhead.queue.join(this, call.outer?.slot, holds);
    call.error = undefined;
    call.moveTo('queued');
    call.streams.watch(this.streamFailed.bind(this));
    if (limit !== Infinity) breaker.timers.of(queueTimeout).add(this);
  }

  get timeLeft(): number {
    return this.call.deadline?.left ?? Infinity;
  }

  takeTurn(): void {
    const { call, outline } = this;
    if (this.isTooLate()) {
      this.turnAway('busy');
      return;
    }
    if (call.streams.haveLostData) {
      const message = `${call.plan.label} did not run: ${READ_MEANWHILE}`;
      call.plan.breaker.reporter.mistake(message);
      this.streamFailed(new CircuitConfigError(message));
      return;
    }
    this.end(() => {
      if (call.admit() && outline) {
        warnIfChanged(call.plan, outline, outlineOf(call.args, true), 'while its call was queued');
      }
      this.respond();
    });
  }

  turnAway(refusal: 'open' | 'busy'): void {
    this.end(() => {
      block(this.call, refusal, 'queue');
      // The circuit may be in the middle of a change, where no fallback must run.
      void Promise.resolve().then(this.respond.bind(this));
    });
  }

  expire(): void {
    this.turnAway('busy');
  }

  protected override release(): void {
    const { call } = this;
    const waited = call.plan.breaker.now() - this.joinedAt;
    call.partition.bulkhead.queue.leave(this.place);
    call.streams.unwatch();
    call.queuedMs = (call.queuedMs ?? 0) + waited;
    if (call.timeLeft !== undefined) call.timeLeft -= waited;
  }

  protected interrupted(why: Interruption): void {
    const { call } = this;
    const ending = call.deadline?.ending;
    noteJudged(ending?.error);
    if (why === 'closed') block(call, 'busy', 'queue');
    else if (ending) call.withdraw(ending.error);
    else call.withdraw(call.callerSignal?.aborted ? abortReason(call.callerSignal) : undefined);
    if (why !== 'deserted') this.respond();
  }

  /**
   * A call that cannot finish would waste its slot. In an overload the first in line is always about
   * to run out of time, so one that only might finish gives way if a later one surely will.
   */
  private isTooLate(): boolean {
    const { timeLeft } = this;
    if (timeLeft === Infinity) return false;
    const { partition, plan } = this.call;
    const { latest } = partition.latency;
    if (latest.length === 0) return false;
    if (timeLeft <= latest[0]) return true;
    // Answers that would never have fitted its deadline are those of some slower kind of call.
    const onArrival = timeLeft + plan.breaker.now() - this.joinedAt;
    const fitting = latest.filter((took) => took < onArrival);
    const ample = 2 * (quantile(fitting, USUAL) ?? 0) - (quantile(fitting, 0.5) ?? 0);
    return timeLeft <= ample && (partition.bulkhead.queue.newest?.timeLeft ?? 0) > ample;
  }

  private streamFailed(error: unknown): void {
    this.end(() => {
      this.call.withdraw(error);
      this.respond();
    });
  }

  private respond(): void {
    this.give(answerOf(this.resume));
  }
}

/** The queues of the other circuits and keys whose slots the calls around this one hold. */
function queuesHeld({ partition: own }: Call): Queue[] {
  const queues: Queue[] = [];
  for (let context = Context.current(); context; context = context.parent) {
    const { isOpen, partition, slot } = context;
    if (isOpen && slot && partition?.bulkhead.mayQueue && partition !== own) {
      queues.push(partition.bulkhead.queue);
    }
  }
  return queues;
}

/** Whether a call was blocked only for want of a slot, and has a queue to wait in. */
export function mayQueue({ state, refusal, plan }: Call): boolean {
  if (plan.breaker.settings.maxQueued === 0) return false;
  return (state === 'blocked' || state === 'refused') && refusal?.reason === 'busy' && !refusal.by;
}

/** Lets a call that finds no slot wait for one. */
export const queue: Stage<Call> = {
  appliesTo: ({ settings }) => settings.maxQueued > 0,
  hasFastPath: true,

  postpone(call, resume) {
    const { partition, outer } = call;
    const { environment, settings, reporter } = call.plan.breaker;
    if (!mayQueue(call) || !Wait.isPossible(environment, call)) return undefined;
    // Nobody waits for a probe but its own inner calls: if it hangs, the others must fail fast.
    if (partition.machine.phase.state !== 'closed' && !outer?.scope?.pass) return undefined;
    if (!partition.bulkhead.queue.hasRoom(outer?.slot, settings.maxQueued)) return undefined;
    const holds = queuesHeld(call);
    if (!partition.bulkhead.queue.wouldDeadlock(holds)) {
      return new QueueWait(call, resume, holds);
    }
    reporter.mistake(DEADLOCK);
    return undefined;
  },
};
