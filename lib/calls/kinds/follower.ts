import type { Subscription } from 'rxjs';
import type { Permit } from '../../circuit/phase.js';
import { afterTurn } from '../../circuit/time/turn.js';
import type { StreamListener } from '../../interop/node-stream.js';
import { type Call, type IdleLimit, UNSEEN } from '../call.js';
import { Context } from '../context.js';

/** Settles a call by what becomes of its byte stream. */
abstract class Follower implements StreamListener {
  abstract readonly wantsEveryChunk: boolean;
  protected timer: Subscription | undefined = undefined;
  private isUnread = false;

  constructor(
    protected readonly call: Call,
    protected readonly isRead: () => boolean,
  ) {}

  protected get isProbe(): boolean {
    return this.call.context.permit?.role === 'probe';
  }

  abstract flowed(isEnd: boolean): void;

  abstract listenerLeft(): void;

  paused(isPaused: boolean): void {
    this.call.context.pause(isPaused);
  }

  ended(error: unknown): void {
    const { call } = this;
    this.timer?.unsubscribe();
    if (error && call.isInFlight) call.threw(error);
    else call.abandoned();
  }

  /** The guarded calls that fetch its data are inner calls, though its reader sets them off. */
  read(read: () => void): void {
    const { context, partition, plan, isInFlight } = this.call;
    if (this.isUnread && isInFlight && this.isRead()) {
      this.isUnread = false;
      const around = Context.current();
      const outer = plan.nesting.outerOf(around, partition);
      plan.nesting.join(context, partition, context.permit as Permit, around, outer);
    }
    context.inside(read, undefined);
  }

  /** A stream that nobody reads never ends, and must not keep a slot or stay traced for good. */
  protected setAside(): void {
    const { context, plan } = this.call;
    this.isUnread = true;
    plan.nesting.leave(context, 'suspended');
  }
}

/** Sees only the first chunk and the end. */
export class PlainFollower extends Follower {
  readonly wantsEveryChunk = false;

  constructor(call: Call, isRead: () => boolean) {
    super(call, isRead);
    const { environment, settings } = call.plan.breaker;
    // A probe that nobody reads, or whose chunks cannot be seen, succeeds by outlasting its lease.
    if (this.isProbe) this.timer = environment.after(settings.probeLease, this.flowed.bind(this));
    this.listenerLeft();
  }

  flowed(): void {
    this.timer?.unsubscribe();
    this.call.emitted(UNSEEN);
  }

  listenerLeft(): void {
    const { context } = this.call;
    if (!context.isOpen || !context.scope) return;
    afterTurn(() => {
      if (context.isOpen && !this.isRead()) this.setAside();
    });
  }
}

/** Under `idleTimeout`: times each wait of the stream's reader. */
export class TimingFollower extends Follower {
  readonly wantsEveryChunk = true;
  /** A stream may stall after its first chunks, so a probe must end, or still flow by this time. */
  private readonly provenAt: number;
  private isWaiting = false;
  private wasRead = false;
  private hasFlowed = false;

  constructor(
    call: Call,
    isRead: () => boolean,
    private readonly idle: IdleLimit,
  ) {
    super(call, isRead);
    const { breaker } = call.plan;
    this.provenAt = breaker.now() + Math.min(idle.length, breaker.settings.probeLease);
    this.checkForReader();
  }

  flowed(isEnd: boolean): void {
    const { call, idle } = this;
    this.hasFlowed = true;
    idle.cancel();
    if (isEnd) this.ended(undefined);
    else if (!this.isProbe || call.plan.breaker.now() >= this.provenAt) call.emitted(UNSEEN);
    if (this.isWaiting) idle.start();
  }

  override paused(isPaused: boolean): void {
    super.paused(isPaused);
    this.isWaiting = !isPaused;
    this.wasRead = true;
    if (isPaused) this.idle.cancel();
    else this.idle.start();
    if (this.timer === undefined) this.checkForReader();
  }

  /** A reader that leaves has had all that it wanted, if only the headers. */
  override ended(error: unknown): void {
    if (!error && !this.call.isCancelled) this.call.completed();
    super.ended(error);
  }

  listenerLeft(): void {
    if (this.isWaiting && !this.isRead()) this.paused(true);
  }

  private checkForReader(): void {
    const { call, idle } = this;
    if (!call.isInFlight || !call.context.scope) return;
    this.wasRead = false;
    this.timer = call.plan.breaker.environment.after(idle.length, () => {
      this.timer = undefined;
      if (this.isWaiting || this.wasRead) this.checkForReader();
      else if (call.isInFlight) this.giveUpOnReader();
    });
  }

  private giveUpOnReader(): void {
    const { call } = this;
    if (this.hasFlowed) call.emitted(UNSEEN);
    else call.partition.machine.release(call.context.permit as Permit);
    this.setAside();
  }
}
