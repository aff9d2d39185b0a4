import { Observable, type Subscriber, Subscription } from 'rxjs';
import { originOf } from '../../interop/origin.js';
import { overlay } from '../../interop/overlay.js';
import type { Call } from '../call.js';
import { answerAsObservable } from './lift.js';

export function relayAnswer(call: Call, subscriber: Subscriber<unknown>): void {
  answerAsObservable(call.recover()).subscribe(subscriber);
}

/** Each reader of a call hears of its timeout. */
const discarding = new WeakSet<Call>();

/** Unsubscribing does not stop the promise behind `from(promise)`, whose value would be lost. */
export function discardPromised(call: Call, stream: Observable<unknown>): void {
  const origin = originOf(stream);
  if (origin?.type !== 'promise' || origin.source !== stream || discarding.has(call)) return;
  discarding.add(call);
  stream.subscribe({ next: call.accepts.bind(call), error: call.threw.bind(call) });
}

/** Passes an admitted call's stream to one subscriber, and settles the call by it. */
export function relay(
  call: Call,
  source: Observable<unknown>,
  subscriber: Subscriber<unknown>,
  onLeft: () => void,
): void {
  // Linked before subscribing, so that a synchronous source stops when the subscriber leaves.
  const attempt = new Subscription(onLeft);
  subscriber.add(attempt);
  if (attempt.closed) return;
  const fail = (): void => {
    if (attempt.closed) return;
    attempt.unsubscribe();
    relayAnswer(call, subscriber);
  };
  const deliver = subscriber.next.bind(subscriber);
  const timedOut = (): void => {
    discardPromised(call, source);
    fail();
  };
  call.watch(timedOut, true);
  if (call.mayBeCutOff) attempt.add(call.unwatch.bind(call, timedOut));
  call.idle?.start();
  new Observable((inner) => {
    attempt.add(inner);
    call.context.inside((observer) => source.subscribe(observer), inner);
  }).subscribe({
    // Aborting the signal on a timeout may move the source before `fail` has left it.
    next: (value) => {
      if (!call.accepts(value)) return;
      call.emitted(value);
      if (call.retryForResult()) fail();
      else call.context.outside(deliver, value);
      call.idle?.start();
    },
    error: (error: unknown) => {
      if (call.threw(error)) fail();
    },
    complete: () => {
      if (call.isCutOff) return;
      call.completed();
      subscriber.complete();
    },
  });
}

const READING_METHODS = ['subscribe', 'pipe', 'lift', 'forEach', 'toPromise'] as const;

/** Keeps what a Subject, a connectable or a subclass has beyond an Observable. */
export function withMethodsOf(original: unknown, guarded: Observable<unknown>): unknown {
  if (!(original instanceof Observable)) return guarded;
  if (original.constructor === Observable && !('connect' in original)) return guarded;
  const overrides = READING_METHODS.map((name) => [name, guarded[name].bind(guarded)] as const);
  return overlay(original, {
    ...Object.fromEntries(overrides),
    source: guarded,
    operator: undefined,
  });
}
