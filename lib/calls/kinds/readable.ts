import { finished, type Readable } from 'node:stream';
import { afterTurn } from '../../circuit/turn.js';
import type { Call } from '../call.js';
import { CallTimer } from '../call-timer.js';
import type { Plan } from '../plan.js';
import type { Kind } from './kind.js';
import { isBeingRead, type StreamListener, watchNodeStream, watchPauses } from './node-stream.js';
import { value } from './value.js';

/** A stream that a method hands out again and again is followed only once. */
const followers = new WeakMap<object, Set<Plan>>();

class Follower implements StreamListener {
  private readonly lease: CallTimer | undefined;

  constructor(
    private readonly call: Call,
    private readonly isRead: () => boolean,
  ) {
    const { breaker } = call.plan;
    // A probe that nobody reads, or whose chunks cannot be seen, succeeds by outlasting its lease.
    this.lease = call.permit.role === 'probe' ? new CallTimer(call, breaker) : undefined;
    this.lease?.armLease(breaker.settings.probeLease, call.flowed.bind(call));
    this.listenerLeft();
  }

  flowed(): void {
    this.lease?.disarm();
    this.call.flowed();
  }

  ended(error: unknown): void {
    const { call } = this;
    this.lease?.disarm();
    if (error && call.isRunning) call.threw(error);
    else call.abandoned();
  }

  /** The guarded calls that fetch its data are inner calls, though its reader sets them off. */
  read(read: (size: number) => void, size: number): void {
    const { call } = this;
    const { scope, permit, plan } = call;
    if (call.isRunning && scope?.isSuspended && this.isRead()) {
      scope.open(permit, plan.breaker.nesting.outerCall(permit.machine));
    }
    call.inside(read, size);
  }

  /** A stream that nobody reads never ends, and must not keep a slot of `maxConcurrent` for good. */
  listenerLeft(): void {
    const { scope } = this.call;
    if (!scope?.isOpen) return;
    afterTurn(() => {
      if (scope.isOpen && !this.isRead()) scope.suspend();
    });
  }
}

function followWebStream(call: Call, stream: ReadableStream): void {
  const follower = new Follower(call, () => false);
  // Its reader hears of its end before we can, and must find the slot free by then.
  call.scope?.giveSlotBack();
  finished(stream as unknown as Readable, (error) => {
    if (!error) follower.flowed();
    follower.ended(error);
  });
}

function followNodeStream(call: Call, stream: Readable): void {
  watchNodeStream(stream, new Follower(call, () => isBeingRead(stream)));
  if (call.plan.breaker.settings.maxQueued === 0 || !call.isRunning) return;
  watchPauses(stream, (isPaused) => call.scope?.pause(isPaused));
}

/** Node's and the web's streams. The caller gets the same object, whose outcome is the call's. */
export const readable: Kind<Readable | ReadableStream> = {
  ...value,
  follow(call, stream) {
    const plans = followers.get(stream) ?? new Set();
    if (plans.has(call.plan)) return value.follow(call, stream);
    followers.set(stream, plans.add(call.plan));
    // As with `timeout`, the wait for its first chunk is its reader's business.
    call.permit.stop?.('ended');
    call.judge(stream);
    if (stream instanceof ReadableStream) followWebStream(call, stream);
    else followNodeStream(call, stream);
    return stream;
  },
};
