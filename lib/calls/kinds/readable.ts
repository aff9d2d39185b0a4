import { finished, type Readable } from 'node:stream';
import type { Subscription } from 'rxjs';
import type { Permit } from '../../circuit/phase.js';
import { afterTurn } from '../../circuit/time/turn.js';
import { isBeingRead, type StreamListener, watchNodeStream } from '../../interop/node-stream.js';
import { type Call, UNSEEN } from '../call.js';
import { Context } from '../context.js';
import { type Kind, value } from './kind.js';

/** A stream that a method hands out again and again is followed only once. */
const followers = new WeakMap<object, WeakSet<object>>();

class Follower implements StreamListener {
  private readonly lease: Subscription | undefined;
  private isUnread = false;

  constructor(
    private readonly call: Call,
    private readonly isRead: () => boolean,
  ) {
    const { environment, settings } = call.plan.breaker;
    // A probe that nobody reads, or whose chunks cannot be seen, succeeds by outlasting its lease.
    if (call.context.permit?.role === 'probe') {
      this.lease = environment.after(settings.probeLease, this.flowed.bind(this));
    }
    this.listenerLeft();
  }

  flowed(): void {
    this.lease?.unsubscribe();
    this.call.emitted(UNSEEN);
  }

  paused(isPaused: boolean): void {
    this.call.context.pause(isPaused);
  }

  ended(error: unknown): void {
    const { call } = this;
    this.lease?.unsubscribe();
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
  listenerLeft(): void {
    const { context, plan } = this.call;
    if (!context.isOpen || !context.scope) return;
    afterTurn(() => {
      if (!context.isOpen || this.isRead()) return;
      this.isUnread = true;
      plan.nesting.leave(context, 'suspended');
    });
  }
}

function followWebStream(call: Call, stream: ReadableStream): void {
  const follower = new Follower(call, () => false);
  const { slot } = call.context;
  // Its reader hears of its end before we can, and must find the slot free by then.
  if (slot) call.partition.bulkhead.release(slot);
  finished(stream as unknown as Readable, (error) => {
    if (!error) follower.flowed();
    follower.ended(error);
  });
}

/** Node's and the web's streams. The caller gets the same object, whose outcome is the call's. */
export const readable: Kind<Readable | ReadableStream> = {
  ...value,
  follow(call, stream) {
    const { plan } = call;
    // Each use of `execute` brings a function of its own.
    const method = plan.site === plan.nesting.work ? call : plan;
    const methods = followers.get(stream) ?? new WeakSet();
    if (methods.has(method)) return value.follow(call, stream);
    followers.set(stream, methods.add(method));
    call.opened(stream);
    if (stream instanceof ReadableStream) followWebStream(call, stream);
    else watchNodeStream(stream, new Follower(call, () => isBeingRead(stream)));
    return stream;
  },
};
