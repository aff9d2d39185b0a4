import { OVERLOAD } from './parameters.js';

const { latency, fullCapacity, cutCapacity, cutAt, restoredAt } = OVERLOAD;

/**
 * Loses capacity for a while, behind a FIFO queue in which callers who have left keep their turn.
 * Turns are worked out on arrival, so that late timers cannot cut the capacity further.
 */
export class OverloadModel {
  #nextTurn = 0;

  static capacityAt(now) {
    return now >= cutAt && now < restoredAt ? cutCapacity : fullCapacity;
  }

  answer(now) {
    const turn = Math.max(now, this.#nextTurn);
    this.#nextTurn = turn + 1000 / OverloadModel.capacityAt(turn);
    return { status: 200, after: turn - now + latency };
  }
}
