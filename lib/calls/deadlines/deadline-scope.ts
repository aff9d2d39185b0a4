import type { Subscription } from 'rxjs';
import type { Environment } from '../../circuit/environment.js';
import { afterTurn } from '../../circuit/time/turn.js';
import { withoutStack } from '../../errors/call-errors.js';
import { DeadlineExceededError, isDeadlineError } from '../../errors/deadline-errors.js';
import { type AbortListener, unwatchAbort, watchAbort } from '../../interop/abort-watch.js';
import { abortReason, isCancelled } from '../../interop/signals.js';
import { Job } from '../background/job.js';
import { Context } from '../context.js';
import { Deadline, type Ending } from './deadline.js';
import { deadlineOf, deadlines } from './inherit.js';
import { SharedDeadline } from './shared-deadline.js';

/**
 * An ended deadline binds for this long after its work is over, since the other branches of a
 * `Promise.all` go on. Not for ever: a timer or a socket that the work opened keeps its context.
 */
const LAPSE_MS = 10_000;
/** Nor may work that never ends make it bind for ever. */
const LONGEST_HOLD_MS = 60_000;

const LEAKED =
  "A caller got the error of another's deadline or cancellation, through a promise or a callback that they share. " +
  'Start shared work, and open shared connections, inside withoutDeadline().';

export interface DeadlineSettings {
  readonly environment: Environment;
  readonly length?: number | undefined;
  readonly signal?: AbortSignal | undefined;
  /** The scope is a job's, and sets no deadline of its own. */
  readonly isBackground?: boolean;
}

/** The context of the deadline that each error ended. */
const origins = new WeakMap<object, Context>();
const warned = new WeakSet<Environment>();

function open(context: Context, around: Context | undefined): void {
  deadlines.open++;
  context.open(around).trace();
}

let lapseTimer: Subscription | undefined;

/** One timer keeps deadlines in use until the last has lapsed. An outage ends them by the thousand. */
function stayInUse(environment: Environment): void {
  const earlier = lapseTimer;
  const context = new Context();
  open(context, undefined);
  lapseTimer = environment.after(LAPSE_MS, () => undefined);
  lapseTimer.add(() => {
    deadlines.open--;
    context.close();
  });
  earlier?.unsubscribe();
}

/** A deadline that a user has set, or a job, for as long as the work under it runs. */
export class DeadlineScope extends Deadline {
  readonly context = new Context();
  readonly outer: SharedDeadline | undefined;
  private readonly startedAt: number;
  private timer: Subscription | undefined;
  private readonly onAbort: AbortListener = { aborted: this.cancel.bind(this) };
  private holds = 1;
  private hasTold = false;
  private dueAt: number;
  private lapsesAt = Infinity;

  constructor(private readonly settings: DeadlineSettings) {
    super();
    const { environment, length = Infinity, signal } = settings;
    const around = Context.current();
    const outer = deadlineOf(around);
    this.outer = outer && new SharedDeadline(outer);
    this.startedAt = environment.now();
    this.dueAt = this.startedAt + length;
    if (settings.isBackground) this.context.job = new Job(this, environment);
    else this.context.deadline = this;
    open(this.context, around);
    if (length < Infinity) this.timer = environment.after(length, this.expire.bind(this), true);
    if (signal?.aborted) this.cancel();
    else if (signal) watchAbort(signal, this.onAbort);
  }

  get left(): number {
    if (this.ending) return 0;
    const own = this.dueAt - this.settings.environment.now();
    return Math.max(0, Math.min(own, this.outer?.left ?? Infinity));
  }

  get isSpent(): boolean {
    return this.holds === 0 && this.ownEnding === undefined;
  }

  override get hasLapsed(): boolean {
    return this.holds === 0 && this.settings.environment.now() >= this.lapsesAt;
  }

  /** Listeners hear of it from the timer, and not in the middle of whatever is asking. */
  override check(): Ending | undefined {
    if (super.check() === undefined && this.settings.environment.now() >= this.dueAt) this.runOut();
    return this.ending;
  }

  run<T>(work: () => T): T {
    return this.context.inside(() => work(), undefined);
  }

  /** Runs `fail` when it ends, which may be now. Returns the way to stop that. */
  onEnding(fail: (error: unknown) => void): () => void {
    const aborted = (): void => {
      // The calls under it first, or they would take the failure for a reader that left.
      this.aborted();
      fail(this.ending?.error);
    };
    const listener = { aborted };
    if (this.ending) aborted();
    else this.watch(listener);
    return this.unwatch.bind(this, listener);
  }

  /** For a stream. A reader that comes in this turn goes on under this deadline, and any other gets its own. */
  handOver(): () => DeadlineScope {
    let isTaken = false;
    afterTurn(() => {
      if (!isTaken) this.release();
      isTaken = true;
    });
    return () => {
      const scope = isTaken ? new DeadlineScope(this.settings) : this;
      isTaken = true;
      return scope;
    };
  }

  /** Keeps it open until one more `release()`. */
  hold(): void {
    if (this.holds > 0) this.holds++;
  }

  /** Its work is over, perhaps with this error. If that was in time, what goes on is free of it. */
  release(error?: unknown): void {
    const { environment, signal } = this.settings;
    this.warnIfLeaked(error);
    if (error !== undefined && this.holds > 0) this.context.job?.failed();
    if (this.holds === 0 || --this.holds > 0) return;
    this.timer?.unsubscribe();
    if (signal) unwatchAbort(signal, this.onAbort);
    this.dueAt = Infinity;
    if (this.outer) this.outer.isOver = true;
    if (this.ending && this.context.deadline) {
      this.aborted();
      this.lapsesAt = environment.now() + LAPSE_MS;
      stayInUse(environment);
      this.context.untrace();
    } else this.context.close();
    deadlines.open--;
  }

  /** Work that has not ended yet gets a last limit, after which it is taken to have. */
  override aborted(): void {
    if (this.holds > 0 && !this.hasTold) {
      this.hasTold = true;
      this.timer?.unsubscribe();
      this.timer = this.settings.environment.after(LONGEST_HOLD_MS - LAPSE_MS, () => {
        this.holds = 1;
        this.release();
      });
    }
    super.aborted();
  }

  private expire(): void {
    this.runOut();
    this.aborted();
  }

  private runOut(): void {
    const { length = 0 } = this.settings;
    // The stack would show only the timer.
    if (!this.ending) {
      this.end(
        withoutStack(() => new DeadlineExceededError(length)),
        length,
      );
    }
  }

  private cancel(): void {
    const { environment, signal } = this.settings;
    const limit = isCancelled(signal) ? undefined : environment.now() - this.startedAt;
    if (!this.ending) this.end(abortReason(signal), limit);
    this.aborted();
  }

  private end(error: unknown, limit: number | undefined): void {
    this.ownEnding = { error, limit };
    if (isDeadlineError(error)) origins.set(error, this.context);
  }

  private warnIfLeaked(error: unknown): void {
    const { environment } = this.settings;
    const origin = origins.get(error as object);
    if (!origin || this.ending || this.context.encloses(origin) || warned.has(environment)) return;
    warned.add(environment);
    environment.log.write('error', LEAKED);
  }
}
