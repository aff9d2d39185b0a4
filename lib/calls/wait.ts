import type { AsyncResource } from 'node:async_hooks';
import type { Environment } from '../circuit/environment.js';
import { Timer } from '../circuit/time/timer-queue.js';
import { type AbortListener, unwatchAbort, watchAbort } from '../interop/abort-watch.js';
import type { Job } from './background/job.js';
import { runIn } from './context.js';
import type { Deadline } from './deadlines/deadline.js';

/** What the caller gets from a call that went wrong or had to wait. Returned, since throwing is slow. */
export interface Answer {
  readonly isError: boolean;
  readonly value: unknown;
}

/** An answer, now or after a wait. */
export type Reply = Answer | Wait;

/** Why a wait ends early: the caller's signal or deadline, its last reader's leaving, or `app.close()`. */
export type Interruption = 'aborted' | 'deserted' | 'closed';

/** What the caller has that may end its call. */
interface Caller {
  readonly callerSignal: AbortSignal | undefined;
  readonly deadline: Deadline | undefined;
  readonly background: { readonly job: Job } | undefined;
}

type Reader = (answer: Answer) => void;

export function answerOf(work: () => unknown): Answer {
  try {
    return { isError: false, value: work() };
  } catch (error) {
    return { isError: true, value: error };
  }
}

/**
 * A call's wait, for a slot or for its next attempt, and the answer that comes of it. It ends exactly
 * once: when its stage says so, when its timer expires, or by an interruption.
 */
export abstract class Wait extends Timer implements AbortListener {
  private state: 'waiting' | 'ended' | 'deserted' = 'waiting';
  private answer: Answer | undefined = undefined;
  /** Nearly every call has one reader, and a set would be the largest part of a waiting call. */
  private first: Reader | undefined = undefined;
  private others: Set<Reader> | undefined = undefined;

  constructor(
    private readonly environment: Environment,
    private readonly caller: Caller,
    private readonly asyncContext: AsyncResource,
    dueAt: number,
  ) {
    super(dueAt);
    environment.waits?.add(this);
    if (caller.callerSignal) watchAbort(caller.callerSignal, this);
    caller.deadline?.watch(this);
    caller.background?.job.hold();
  }

  static isPossible({ waits }: Environment, { callerSignal, deadline }: Caller): boolean {
    return waits !== undefined && !callerSignal?.aborted && !deadline?.ending;
  }

  get isDeserted(): boolean {
    return this.state === 'deserted';
  }

  get hasReaders(): boolean {
    return this.first !== undefined || Boolean(this.others?.size);
  }

  /** Returns the way to leave. */
  read(reader: Reader): () => void {
    if (this.answer) reader(this.answer);
    else if (this.hasReaders) (this.others ??= new Set()).add(reader);
    else this.first = reader;
    return this.leave.bind(this, reader);
  }

  aborted(): void {
    this.end(this.interrupted.bind(this, 'aborted'));
  }

  closing(): void {
    this.end(this.interrupted.bind(this, 'closed'));
  }

  /** Whatever ended it, `next` runs in the caller's async context. */
  protected end(next: () => void): void {
    if (this.state !== 'waiting') return;
    this.state = 'ended';
    this.environment.waits?.delete(this);
    if (this.caller.callerSignal) unwatchAbort(this.caller.callerSignal, this);
    this.caller.deadline?.unwatch(this);
    this.caller.background?.job.release();
    this.cancel();
    this.release?.();
    this.asyncContext.runInAsyncScope(runIn, undefined, undefined, false, next, undefined);
  }

  protected give(answer: Answer): void {
    this.answer = answer;
    this.first?.(answer);
    for (const reader of this.others ?? []) reader(answer);
    this.first = this.others = undefined;
  }

  /** Frees what the call held while it waited. */
  protected release?(): void;

  protected abstract interrupted(why: Interruption): void;

  private leave(reader: Reader): void {
    if (this.first === reader) this.first = undefined;
    else if (!this.others?.delete(reader)) return;
    if (this.hasReaders || this.answer) return;
    this.end(this.interrupted.bind(this, 'deserted'));
    this.state = 'deserted';
  }
}
