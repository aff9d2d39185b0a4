import type { ResultKind } from '../../options/method-options.js';
import type { Call } from '../call.js';
import type { Wait } from '../wait.js';

/** One way in which a method hands over its result. Its functions return what the caller gets. */
export interface Kind<Result = unknown> {
  /** The declarations that it fits, its own first. */
  readonly serves: readonly ResultKind[];
  /** Of two kinds that fit one declaration, the higher one's refusal does for both. */
  readonly rank: number;
  /** Settles an admitted call by what becomes of its result. */
  follow(call: Call, result: Result): unknown;
  /** Answers a call that was refused, or whose method threw. */
  readonly fail: (call: Call) => unknown;
  /** A value or a byte stream: its `fail` throws, and it has nothing to give a caller while a retry waits. */
  readonly isSync?: boolean;
  /** Answers a call that is queued. Without this, a call cannot wait, or waits when it is read. */
  readonly whileQueued?: (wait: Wait, call: Call) => unknown;
}

/** The call is over when the method returns. */
export const value: Kind = {
  serves: ['sync'],
  rank: 0,
  isSync: true,
  follow(call, result) {
    call.returned(result);
    return result;
  },
  fail(call) {
    const answer = call.recover(false);
    if (answer.isError) throw answer.value;
    return answer.value;
  },
};
