import { AsyncResource } from 'node:async_hooks';
import { Observable, type Subscriber } from 'rxjs';
import { afterTurn } from '../../circuit/time/turn.js';
import { originOf } from '../../interop/origin.js';
import type { Call } from '../call.js';
import { keepEvent } from '../stages/fallback.js';
import type { Answer, Wait } from '../wait.js';
import { hotObservable, HotCall } from './hot-observable.js';
import type { Kind } from './kind.js';
import { answerAsObservable, liftToObservable } from './lift.js';
import { relay, relayAnswer, withMethodsOf } from './relay.js';

type Reader = (subscriber: Subscriber<unknown>) => void;

/** Runs `read` once the call is admitted, which may be after a wait in the queue. */
function whenAdmitted(call: Call, subscriber: Subscriber<unknown>, read: Reader): void {
  if (call.admit()) {
    read(subscriber);
    return;
  }
  const wait = call.postpone(
    () =>
      new Observable((inner) => {
        whenAdmitted(call, inner, read);
      }),
  );
  if (wait) answerAsObservable(wait).subscribe(subscriber);
  else relayAnswer(call, subscriber);
}

function relayAsOneCall(
  call: Call,
  stream: Observable<unknown>,
  subscriber: Subscriber<unknown>,
): void {
  whenAdmitted(call, subscriber, (admitted) => {
    relay(call, stream, admitted, call.abandoned.bind(call));
  });
}

/** The subscriptions to one method call's result. Each is a call, and all but the first run the method anew. */
class Subscriptions {
  private isFirst = true;
  /** A result that turned out hot, which must not be made again. */
  private hot: Observable<unknown> | undefined = undefined;

  constructor(
    private readonly call: Call,
    /** Where the method runs. Default: in the subscriber's context. */
    private readonly context: AsyncResource | undefined,
    private readonly readFirst?: Reader,
    /** A stream that came out of a promise is subscribed to again, as it would be undecorated. */
    private readonly kept?: Observable<unknown>,
  ) {}

  readonly read: Reader = (subscriber) => {
    const { isFirst, readFirst, kept, hot } = this;
    this.isFirst = false;
    this.call.plan.seen.hasSubscriber = true;
    if (hot) hot.subscribe(subscriber);
    else if (isFirst && readFirst) readFirst(subscriber);
    else if (kept) relayAsOneCall(this.call.again(), kept, subscriber);
    else if (!subscriber.closed) {
      const call = isFirst ? this.call : this.call.again();
      whenAdmitted(call, subscriber, this.runMethod.bind(this, call));
    }
  };

  private runMethod(call: Call, subscriber: Subscriber<unknown>): void {
    const { context } = this;
    // A retry goes on in this subscriber's context, and not in an earlier one's.
    if (!context && call.attempt?.number === 1) {
      call.asyncContext = new AsyncResource('CircuitCall');
    }
    if (!(context ? context.runInAsyncScope(() => call.run()) : call.run())) {
      relayAnswer(call, subscriber);
      return;
    }
    const stream = liftToObservable(call.result);
    if (context && observableKindOf(stream) === hotObservable) {
      this.hot = hotObservable.follow(call, stream) as Observable<unknown>;
      this.hot.subscribe(subscriber);
    } else {
      relayAsOneCall(call, stream, subscriber);
    }
  }
}

function readerOf(call: Call, result: unknown, readFirst: Reader): Reader {
  const subscriptions =
    result === call.result
      ? new Subscriptions(call, call.keepAsyncContext(), readFirst)
      : new Subscriptions(call, undefined, readFirst, result as Observable<unknown>);
  return subscriptions.read;
}

/** For `observe`, which runs its work at each subscription and never before. */
export function perSubscription(call: Call): Observable<unknown> {
  return new Observable(new Subscriptions(call, undefined).read);
}

/** The method runs in its turn, as it would have when called. Subscribers that all leave take it out of the queue. */
function whileQueued(wait: Wait, call: Call): Observable<unknown> {
  const anew = new Subscriptions(call.again(), call.keepAsyncContext());
  return new Observable((subscriber) => {
    if (wait.isDeserted) {
      anew.read(subscriber);
      return undefined;
    }
    return wait.read(
      AsyncResource.bind((answer: Answer) => {
        answerAsObservable(answer).subscribe(subscriber);
      }),
    );
  });
}

/** Nothing happens until someone subscribes. */
const coldObservable: Kind = {
  serves: ['observable'],
  rank: 1,
  follow(call, result) {
    const stream = liftToObservable(result);
    call.suspend();
    const read = readerOf(call, result, (subscriber) => {
      relayAsOneCall(call, stream, subscriber);
    });
    return withMethodsOf(stream, new Observable(read));
  },
  fail(call) {
    // The first subscriber asks again. With none, the method's own side effects were still refused.
    afterTurn(() => {
      call.refused();
      // Called for its effects alone, as when it merges several `emit()`s.
      if (call.plan.seen.hasSubscriber) return;
      keepEvent(call);
      call.recoverAndLog();
    });
    return new Observable(new Subscriptions(call, call.keepAsyncContext()).read);
  },
  whileQueued,
};

/** `from(promise)`: the first call is under way already, and later subscriptions make their own. */
export const startedObservable: Kind = {
  serves: ['observable'],
  rank: 2,
  follow(call, result) {
    const stream = liftToObservable(result);
    const origin = originOf(stream);
    if (origin === undefined) return coldObservable.follow(call, result);
    const watch = new HotCall(call, stream, origin);
    let isRead = false;
    // A subscriber that comes in time sees the whole pipe, which tells more than its origin.
    afterTurn(() => {
      if (!isRead) watch.start();
    });
    const read = readerOf(call, result, (subscriber) => {
      isRead = true;
      // The promise was counted alone, and what the pipe does after it is work of its own.
      const hasMoreWork = stream !== origin.source && call.hasAnswered;
      if (hasMoreWork) relayAsOneCall(call.again(), stream, subscriber);
      else watch.read(subscriber);
    });
    return watch.expose((subscriber) => {
      // A second subscriber during the work shares it, as it would the promise.
      if (isRead && call.isInFlight) watch.read(subscriber);
      else read(subscriber);
    });
  },
  // With no fallback to run, a subscriber that comes at once may still be admitted.
  fail: (call) => (call.plan.fallback ? unseenObservable : coldObservable).fail(call),
  whileQueued,
};

/** Until a result is seen, an Observable may be hot, so its refusal must not wait for a subscriber. */
export const unseenObservable: Kind = {
  ...startedObservable,
  rank: 0,
  fail(call) {
    call.recoverAndLog();
    afterTurn(() => {
      if (!call.plan.seen.hasSubscriber) keepEvent(call);
    });
    return new Observable(new Subscriptions(call, call.keepAsyncContext()).read);
  },
};

export function observableKindOf(stream: Observable<unknown>): Kind {
  const type = originOf(stream)?.type;
  if (type === undefined) return coldObservable;
  return type === 'promise' ? startedObservable : hotObservable;
}
