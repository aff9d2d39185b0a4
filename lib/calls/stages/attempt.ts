import { afterTurn } from '../../circuit/time/turn.js';
import { isCausedBy } from '../../interop/fields.js';
import type { Outline } from '../outline.js';

// A first attempt is not traced, so it cannot see the retries inside it. It knows an inner call by
// the error that comes out of it, or by having started it before its first `await`.

/** For the last error of each call that retried in vain, when that call began. */
const beginnings = new WeakMap<object, number>();
let attemptsBegun = 0;

/** One attempt of a call that has `retry`. */
export class Attempt {
  readonly number: number;
  /** It is a retry that has yet to answer, so the calls inside it make none of their own. */
  isRetrying = false;
  /** It is a retry that has yet to run, so its price is refunded if it never does. */
  isPaidFor: boolean;
  /** Its first answer, if `isFailureResult` flagged that. */
  failedResult: { readonly value: unknown } | undefined = undefined;
  /** Says why running the method again would not repeat this call, if so. */
  whyNotRepeatable: (() => string | undefined) | undefined = undefined;
  /** Of its arguments, as the method left them. */
  outline: Outline = undefined;
  /** Its place among all the attempts of the process, by their start, and that of its call's first. */
  private readonly order = ++attemptsBegun;
  private readonly firstOrder: number;
  private innerGaveUp = false;

  constructor(
    before: Attempt | undefined,
    /** The attempt that made this call before its own first `await`. */
    readonly outer: Attempt | undefined,
    readonly isInsideRetry: boolean,
  ) {
    this.firstOrder = before?.firstOrder ?? this.order;
    this.number = (before?.number ?? 0) + 1;
    this.isPaidFor = before !== undefined;
  }

  /** Whether a call inside this attempt has had its retries already. */
  wasRetriedInside(error: unknown): boolean {
    if (this.innerGaveUp) return true;
    return isCausedBy(error, (cause) => (beginnings.get(cause as object) ?? 0) > this.order);
  }

  /** It is its call's last. */
  giveUp(error: unknown): void {
    const { outer } = this;
    if (this.number === 1 && !this.wasRetriedInside(error)) return;
    if (typeof error === 'object' && error !== null) beginnings.set(error, this.firstOrder);
    if (outer === undefined) return;
    // If the outer method fails in this turn, it has caught the error and thrown its own.
    outer.innerGaveUp = true;
    afterTurn(() => (outer.innerGaveUp = false));
  }
}
