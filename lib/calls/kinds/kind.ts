import type { ResultKind } from '../../options/method-options.js';
import type { Call } from '../call.js';

/** One way in which a method hands over its result. Both functions return what the caller gets. */
export interface Kind<Result = unknown> {
  /** The declarations that it fits, its own first. */
  readonly serves: readonly ResultKind[];
  /** Of two kinds that fit one declaration, the higher one's refusal does for both. */
  readonly rank: number;
  /** Settles an admitted call by what becomes of its result. */
  follow(call: Call, result: Result): unknown;
  /** Answers a call that was refused, or whose method threw. */
  fail(call: Call): unknown;
}
