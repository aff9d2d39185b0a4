import type { SlotCount } from '../../circuit/bulkhead/slot.js';
import { quantile, USUAL } from '../../circuit/latency.js';
import type { Call } from '../call.js';
import { Wait } from '../wait.js';
import type { Stage } from './stage.js';
import { slotsHeld, TurnWait } from './turn-wait.js';

const DEADLOCK =
  'a call was refused instead of queued. It is inside a call on another circuit or key, for which calls inside this one are waiting, ' +
  'so they could wait for each other for ever. Nest the two in one order only.';

class QueueWait extends TurnWait {
  constructor(call: Call, resume: () => unknown, holds: readonly SlotCount[]) {
    const { settings, timers } = call.plan.breaker;
    // With no queue of its own, it waits only for a background call to end.
    const longest = settings.maxQueued > 0 ? settings.queueTimeout : settings.timeout;
    const limit = Math.min(longest ?? Infinity, call.timeLeft ?? Infinity);
    super(call, resume, call.partition.bulkhead.queue, holds, limit);
    if (limit !== Infinity) timers.of(longest ?? Infinity).add(this);
  }

  override takeTurn(): void {
    if (this.isTooLate()) this.turnAway('busy');
    else super.takeTurn();
  }

  protected override release(): void {
    const { call, waited } = this;
    super.release();
    if (call.timeLeft !== undefined) call.timeLeft -= waited;
    call.partition.background?.room.otherWaited(waited);
  }

  /**
   * A call that cannot finish would waste its slot. In an overload the first in line is always about
   * to run out of time, so one that only might finish gives way if a later one surely will.
   */
  private isTooLate(): boolean {
    const { timeLeft } = this;
    if (timeLeft === Infinity) return false;
    const { partition } = this.call;
    const { latest } = partition.latency;
    if (latest.length === 0) return false;
    if (timeLeft <= latest[0]) return true;
    // Answers that would never have fitted its deadline are those of some slower kind of call.
    const onArrival = timeLeft + this.waited;
    const fitting = latest.filter((took) => took < onArrival);
    const ample = 2 * (quantile(fitting, USUAL) ?? 0) - (quantile(fitting, 0.5) ?? 0);
    return timeLeft <= ample && (partition.bulkhead.queue.newest?.timeLeft ?? 0) > ample;
  }
}

/** Whether a call was blocked only for want of a slot, and has a queue to wait in. */
export function mayQueue({ state, refusal, partition, background }: Call): boolean {
  if (background || refusal?.reason !== 'busy' || refusal.by) return false;
  return (state === 'blocked' || state === 'refused') && partition.bulkhead.places > 0;
}

/** Lets a call that finds no slot wait for one. */
export const queue: Stage<Call> = {
  appliesTo: ({ settings, hasDeadlines }) =>
    settings.maxQueued > 0 || (hasDeadlines && settings.maxConcurrent !== undefined),
  hasFastPath: true,

  postpone(call, resume) {
    const { partition, outer } = call;
    const { environment, reporter } = call.plan.breaker;
    if (!mayQueue(call) || !Wait.isPossible(environment, call)) return undefined;
    // Nobody waits for a probe but its own inner calls: if it hangs, the others must fail fast.
    if (partition.machine.phase.state !== 'closed' && !outer?.scope?.pass) return undefined;
    const { bulkhead } = partition;
    if (!bulkhead.queue.hasRoom(outer?.slot, bulkhead.places)) return undefined;
    const holds = slotsHeld(call);
    if (!bulkhead.slots.wouldDeadlock(holds)) return new QueueWait(call, resume, holds);
    reporter.mistake(DEADLOCK);
    return undefined;
  },
};
