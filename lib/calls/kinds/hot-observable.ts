import { EMPTY, type Observable, type Subscriber, Subscription } from 'rxjs';
import { afterTurn } from '../../circuit/time/turn.js';
import { HotObservable, type Origin, originOf } from '../../interop/origin.js';
import { type Call, UNSEEN } from '../call.js';
import { keepEvent } from '../stages/fallback.js';
import { type Reply, Wait } from '../wait.js';
import type { Kind } from './kind.js';
import { answerAsObservable } from './lift.js';
import { discardPromised, relay, relayAnswer, withMethodsOf } from './relay.js';

/** Settles a call whose work is under way: by its readers' stream, or with none by its origin. */
export class HotCall {
  private readers = 0;
  private hasEnded = false;
  private readonly watching = new Subscription();

  constructor(
    private readonly call: Call,
    private readonly stream: Observable<unknown>,
    private readonly origin: Origin,
  ) {}

  /** Subscribes to the origin alone: the operators after it are the readers' to run. */
  start(): void {
    const { call, stream, origin } = this;
    if (!call.isInFlight) return;
    call.watch(() => {
      this.watching.unsubscribe();
      discardPromised(call, stream);
      if (this.readers === 0) call.recoverAndLog();
    }, true);
    call.idle?.start();
    const subscription = origin.source.subscribe({
      next: (value) => {
        if (this.readers > 0 || !call.isInFlight) return;
        const isFirst = !call.hasAnswered;
        call.emitted(stream === origin.source ? value : UNSEEN);
        call.retryForResult();
        // An endless source must not keep every call that nobody reads.
        if (isFirst) afterTurn(this.leaveIfUnread.bind(this));
      },
      error: (error: unknown) => {
        if (!this.endsUnread()) return;
        call.threw(error);
        call.recoverAndLog();
      },
      complete: () => {
        if (this.endsUnread()) call.completed();
      },
    });
    this.watching.add(subscription);
  }

  read(subscriber: Subscriber<unknown>): void {
    const { call } = this;
    if (call.isCutOff) {
      relayAnswer(call, subscriber);
      return;
    }
    this.readers++;
    call.deadline?.awaited();
    relay(call, this.stream, subscriber, () => {
      this.readers--;
      // An event that is on its way goes out whether or not anyone waits for it.
      const goesOn = this.origin.type === 'connectable' && !this.hasEnded && !call.hasAnswered;
      if (!goesOn || !call.isInFlight) this.leaveIfUnread();
    });
  }

  /** What an outer guard is given. */
  expose(subscribe: (subscriber: Subscriber<unknown>) => void): unknown {
    const { stream, origin } = this;
    // A second subscription to a promise's stream would run the method again.
    const source =
      stream === origin.source && origin.type !== 'promise' ? undefined : origin.source;
    return withMethodsOf(stream, new HotObservable(subscribe, origin.type, source));
  }

  private endsUnread(): boolean {
    this.hasEnded = true;
    return this.readers === 0 && this.call.isInFlight;
  }

  private leaveIfUnread(): void {
    if (this.readers > 0) return;
    this.watching.unsubscribe();
    this.call.abandoned();
  }
}

function asHot(reply: Reply): Observable<unknown> {
  const source = answerAsObservable(reply);
  const isAnswered = !(reply instanceof Wait) && !reply.isError;
  return new HotObservable(
    (subscriber) => source.subscribe(subscriber),
    'connectable',
    isAnswered ? EMPTY : undefined,
  );
}

/** A Subject or a connectable, such as `emit()`'s: one call, however many subscribe. */
export const hotObservable: Kind<Observable<unknown>> = {
  serves: ['observable'],
  rank: 3,
  follow(call, stream) {
    const watch = new HotCall(call, stream, originOf(stream) as Origin);
    watch.start();
    return watch.expose(watch.read.bind(watch));
  },
  fail(call) {
    keepEvent(call);
    return asHot(call.recoverAndLog());
  },
  whileQueued(wait) {
    // An event goes out in its turn even if its subscribers have left.
    wait.read(() => undefined);
    return asHot(wait);
  },
};
