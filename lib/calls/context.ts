import { AsyncLocalStorage } from 'node:async_hooks';
import type { Slot } from '../circuit/bulkhead/slot.js';
import type { Partition } from '../circuit/partition.js';
import type { Permit } from '../circuit/phase.js';
import { afterTurn } from '../circuit/time/turn.js';
import type { BackgroundCall } from './background/background-call.js';
import type { Job } from './background/job.js';
import type { Deadline } from './deadlines/deadline.js';
import type { Scope } from './nesting/scope.js';
import type { Attempt } from './stages/attempt.js';

/** Stands for a context that is made only if an inner call asks for it. */
export interface ContextSource {
  readonly context: Context;
}

// Before Node 24, async context taxes every promise of the process while it is on. So it is on only
// while some context is traced. Any other is seen by the calls made before its first `await`.
const storage = new AsyncLocalStorage<Context | undefined>();
const tracing = { contexts: 0, isSwitchOffDue: false };

/** The context whose code is running synchronously, and the innermost attempt whose code is. */
export const running: { source: ContextSource | undefined; attempt: Attempt | undefined } = {
  source: undefined,
  attempt: undefined,
};

/** Node's promise hooks go off with the last traced context, though not between calls made back to back. */
function stopTracing(): void {
  if (--tracing.contexts > 0 || tracing.isSwitchOffDue) return;
  tracing.isSwitchOffDue = true;
  afterTurn(() => {
    tracing.isSwitchOffDue = false;
    if (tracing.contexts === 0) storage.disable();
  });
}

function nearestOpen(from: Context | undefined): Context | undefined {
  let context = from;
  while (context && !context.isOpen) context = context.parent;
  return context;
}

/**
 * All that a call inherits from the calls around it, which it finds by following `parent`. It holds
 * no argument or result, since a socket that a call opened keeps its context for good.
 */
export class Context implements ContextSource {
  parent: Context | undefined = undefined;
  /** A closed context passes nothing on. */
  isOpen = false;
  /** What admitted its call, and with which permit and slot. Inner calls may pass with those. */
  partition: Partition | undefined = undefined;
  permit: Permit | undefined = undefined;
  slot: Slot | undefined = undefined;
  /** Keeps nested calls on one partition from being counted twice. */
  scope: Scope | undefined = undefined;
  /** A method's own timeout, which holds for its inner calls too. */
  timeout: number | false | undefined = undefined;
  attempt: Attempt | undefined = undefined;
  /** `null` keeps the deadline around it from the calls inside. */
  deadline: Deadline | null | undefined = undefined;
  /** The job that its calls are part of. `null` keeps the one around it from them. */
  job: Job | null | undefined = undefined;
  /** Set where its own call is a background call. */
  background: BackgroundCall | undefined = undefined;
  /** The circuit whose class's fallback this is the work of. */
  fallbackOf: object | undefined = undefined;
  /** How many reasons there are to trace it. */
  private traces = 0;

  static traced(): Context | undefined {
    return tracing.contexts === 0 ? undefined : nearestOpen(storage.getStore());
  }

  /** The innermost open context of the present code. */
  static current(): Context | undefined {
    const traced = Context.traced();
    const own = running.source?.context;
    // A bound callback that is run synchronously has its own async context, not its runner's.
    return own && (traced === undefined || traced.encloses(own)) ? nearestOpen(own) : traced;
  }

  get context(): this {
    return this;
  }

  /** This context or the nearest around it that is open and passes the test. */
  find(test: (context: Context) => boolean): Context | undefined {
    let context = nearestOpen(this);
    while (context && !test(context)) context = nearestOpen(context.parent);
    return context;
  }

  encloses(inner: Context | undefined): boolean {
    let context = inner;
    while (context && context !== this) context = context.parent;
    return context === this;
  }

  open(parent: Context | undefined): this {
    this.parent = parent;
    this.isOpen = true;
    return this;
  }

  close(): void {
    if (this.traces > 0) stopTracing();
    this.traces = 0;
    this.isOpen = false;
    this.deadline = undefined;
    // Calls that each start the next would otherwise keep all the earlier ones alive.
    this.parent = nearestOpen(this.parent);
  }

  /** Until it closes or `untrace` is called, it follows its code across each `await`. */
  trace(): this {
    if (this.traces++ === 0) tracing.contexts++;
    return this;
  }

  untrace(): void {
    if (this.traces > 0 && --this.traces === 0) stopTracing();
  }

  /** Its stream waits for its reader, which may borrow its slot meanwhile, or is being read again. */
  pause(isPaused: boolean): void {
    if (this.slot) this.partition?.bulkhead.pause(this.slot, isPaused);
  }

  /** Runs the dependency's side, where guarded calls are inner calls. */
  inside<A, T>(work: (argument: A) => T, argument: A): T {
    if (!this.isOpen) return work(argument);
    const { source, attempt } = running;
    running.source = this;
    running.attempt = this.attempt ?? attempt;
    try {
      return this.traces > 0 ? storage.run(this, work, argument) : work(argument);
    } finally {
      running.source = source;
      running.attempt = attempt;
    }
  }

  /** Runs the reader's side, which a stream calls from within the dependency's. */
  outside<A>(work: (argument: A) => void, argument: A): void {
    const isTraced = this.traces > 0;
    if (isTraced || running.source === this) runIn(this.parent, isTraced, work, argument);
    else work(argument);
  }
}

/** Keeps `running` set, which tells the fast path that it may be in the middle of a call. */
const NONE = new Context();

/** Runs another's code in its own `context`: until it returns, or if `isTraced` beyond that. */
export function runIn<A, T>(
  context: Context | undefined,
  isTraced: boolean,
  work: (argument: A) => T,
  argument: A,
): T {
  const { source } = running;
  running.source = context ?? NONE;
  try {
    return isTraced ? storage.run(context, work, argument) : work(argument);
  } finally {
    running.source = source;
  }
}
