import type { BackgroundQueue } from '../../circuit/background/background-queue.js';
import type { Candidate } from '../../circuit/background/room.js';
import type { Call } from '../call.js';
import { Context } from '../context.js';
import { slotsHeld, TurnWait } from './turn-wait.js';

const NONE: readonly Context[] = [];

function backgroundCallsAround(): readonly Context[] {
  let found = NONE;
  for (let context = Context.current(); context; context = context.parent) {
    if (context.isOpen && context.background) found = [...found, context];
  }
  return found;
}

/** A background call's wait, which has no limit. The calls around it are not timed meanwhile. */
export class BackgroundWait extends TurnWait implements Candidate {
  private readonly around = backgroundCallsAround();

  constructor(
    call: Call,
    resume: () => unknown,
    private readonly target: BackgroundQueue,
  ) {
    const line = call.attemptNumber > 1 ? target.retries : target.firstAttempts;
    super(call, resume, line, slotsHeld(call), Infinity);
    for (const { background, partition, permit } of this.around) {
      background?.countInnerWait(1, target);
      if (permit) partition?.stopSample(permit, 'exempt');
    }
    call.partition.bulkhead.wake(call.outer?.slot);
  }

  get sharesTurn(): boolean {
    return this.call.background?.sharesTurn === true;
  }

  protected override release(): void {
    super.release();
    for (const { background } of this.around) background?.countInnerWait(-1, this.target);
  }
}
