import { AsyncResource } from 'node:async_hooks';
import type { Place, Queue, Waiter } from '../../circuit/bulkhead/queue.js';
import type { SlotCount } from '../../circuit/bulkhead/slot.js';
import type { Permit } from '../../circuit/phase.js';
import { CircuitConfigError } from '../../errors/config-error.js';
import { abortReason } from '../../interop/signals.js';
import type { Call } from '../call.js';
import { Context } from '../context.js';
import { type Outline, outlineOf, warnIfChanged } from '../outline.js';
import { answerOf, type Interruption, Wait } from '../wait.js';
import { noteJudged } from './own-time.js';
import { block } from './refusal.js';

const READ_MEANWHILE =
  'a stream among its arguments was read by something else while it was queued, and would arrive cut short. Add listeners and pipes to the stream inside the method.';

const NO_SLOTS: readonly SlotCount[] = [];

/** Those of the other circuits and keys, of which the calls around this one hold one. */
export function slotsHeld({ partition: own }: Call): readonly SlotCount[] {
  let held = NO_SLOTS;
  for (let context = Context.current(); context; context = context.parent) {
    const { isOpen, partition, slot } = context;
    if (isOpen && slot && partition && partition.bulkhead.places > 0 && partition !== own) {
      held = [...held, partition.bulkhead.slots];
    }
  }
  return held;
}

/** One call's stay in a queue: the ordinary one, or that of background calls. */
export abstract class TurnWait extends Wait implements Waiter {
  private readonly joinedAt: number;
  private readonly outline: Outline;
  private readonly place: Place;

  constructor(
    protected readonly call: Call,
    private readonly resume: () => unknown,
    private readonly queue: Queue,
    holds: readonly SlotCount[],
    limit: number,
  ) {
    const { breaker } = call.plan;
    const now = breaker.now();
    super(breaker.environment, call, new AsyncResource('CircuitQueue'), now + limit);
    this.joinedAt = now;
    this.outline = outlineOf(call.args, true);
    this.place = queue.join(this, call.outer?.slot, holds);
    call.error = undefined;
    call.moveTo('queued');
    call.streams.watch(this.streamFailed.bind(this));
  }

  get timeLeft(): number {
    return this.call.deadline?.left ?? Infinity;
  }

  get pass(): Permit | undefined {
    return this.call.outer?.scope?.pass;
  }

  protected get waited(): number {
    return this.call.plan.breaker.now() - this.joinedAt;
  }

  takeTurn(): void {
    const { call, outline } = this;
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
    this.queue.leave(this.place);
    call.streams.unwatch();
    call.queuedMs = (call.queuedMs ?? 0) + this.waited;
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
