import type { AsyncResource } from 'node:async_hooks';
import { SparingStorage } from '../../circuit/sparing-storage.js';
import type { StateMachine } from '../../circuit/state-machine.js';
import { type Outline, outlineOf, warnIfChanged } from '../arguments/outline.js';
import type { Call } from '../call.js';
import { discardError, discardResult } from '../discard/discard.js';
import type { Later } from '../waiting/later.js';

/** Holds the retry that the present code is part of. First attempts pay for no async context. */
const retries = new SparingStorage<Attempt>();
/** The attempt whose synchronous part is running. */
const starting: { attempt: Attempt | undefined } = { attempt: undefined };
let attemptsBegun = 0;

/** One attempt of a call that has `retry`. */
export class Attempt {
  /** Its place among all the attempts of the process, by their start. */
  readonly order = ++attemptsBegun;
  /** The `order` of the call's first attempt. */
  readonly firstOrder: number;
  readonly number: number;
  /** The call is inside another call's retry, so its own would multiply the attempts. */
  readonly isInsideRetry: boolean;
  /** The attempt that made this call before its own first `await`. */
  readonly outer: Attempt | undefined;
  /** A call that it so made has just had its last attempt. */
  innerGaveUp = false;
  /** The caller's async context, where it is not the one in which a failure will be heard. */
  context: AsyncResource | undefined = undefined;
  /** What `isFailureResult` flagged as its first answer. */
  flagged: { readonly value: unknown } | undefined = undefined;
  /** Says why running the method again would not repeat this call, if so. */
  obstacle: (() => string | undefined) | undefined = undefined;
  /** What follows its failure, decided once for all its readers. */
  isDecided = false;
  next: Later | undefined = undefined;
  private outline: Outline = undefined;
  private isOpen = false;
  /** A retry that has yet to run. */
  private isPaidFor: boolean;

  constructor(
    /** What is left of `within`. */
    public timeLeft: number,
    /** The attempt before, whose outcome the caller gets if this one comes to nothing. */
    public previous?: Call,
  ) {
    const before = previous?.attempt;
    this.firstOrder = before?.firstOrder ?? this.order;
    this.number = (before?.number ?? 0) + 1;
    this.isInsideRetry = before === undefined && retries.current?.isOpen === true;
    this.outer = before ? before.outer : starting.attempt;
    this.isPaidFor = before !== undefined;
  }

  /** The method is about to run again. Only now is it sure that the caller will not get the last answer. */
  starting({ machine, plan, args }: Call): void {
    const { previous } = this;
    if (previous === undefined) return;
    this.isPaidFor = false;
    machine.retries.count('made');
    const failed = previous.attempt as Attempt;
    failed.discardOutcome(previous);
    if (failed.flagged) this.forgetPrevious();
    if (failed.outline) {
      warnIfChanged(plan, failed.outline, outlineOf(args, false), 'before a retry');
    }
  }

  /** The method has returned, and its caller goes on. */
  started(args: readonly unknown[]): void {
    this.outline = outlineOf(args, false);
  }

  discardOutcome(call: Call): void {
    if (this.flagged) discardResult(call, this.flagged.value);
    else discardError(call, call.error);
  }

  /** It was refused, or its caller left the queue. */
  refundIfUnused(machine: StateMachine): void {
    if (this.isPaidFor) machine.retries.refund();
    this.isPaidFor = false;
  }

  flag(value: unknown): void {
    this.flagged = { value };
    this.forgetPrevious();
  }

  /** It has an outcome of its own. */
  forgetPrevious(): void {
    this.previous = undefined;
  }

  open(): void {
    if (this.number === 1 || this.isOpen) return;
    this.isOpen = true;
    retries.hold();
  }

  close(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    retries.release();
  }

  /** Until `leave`, new calls are this attempt's inner calls. Returns what `leave` needs. */
  enter(): Attempt | undefined {
    const outer = starting.attempt;
    starting.attempt = this;
    return outer;
  }

  leave(outer: Attempt | undefined): void {
    starting.attempt = outer;
  }

  /** `work`, made to run as part of this attempt. */
  around<A, T>(work: (argument: A) => T): (argument: A) => T {
    return (argument) => {
      const outer = this.enter();
      try {
        return this.isOpen ? retries.run(this, work, argument) : work(argument);
      } finally {
        this.leave(outer);
      }
    };
  }
}
