import { Observable, type Subscriber, Subscription } from 'rxjs';
import { closeResult } from '../../interop/close.js';
import { runIn } from '../context.js';
import type { DeadlineScope } from './deadline-scope.js';

/**
 * Subscribes under a deadline, which the subscriber's own code is not under. `hidesPromise` says that
 * leaving the source may not stop its work, which the deadline must then bind until it gives something.
 */
export function subscribeWithin(
  scope: DeadlineScope,
  source: Observable<unknown>,
  subscriber: Subscriber<unknown>,
  hidesPromise = false,
): void {
  let failure: unknown;
  let mayGoOn = hidesPromise && scope.check() === undefined;
  const work = new Subscription(() => {
    scope.release(failure);
  });
  const tell = (notification: 'next' | 'error' | 'complete', value?: unknown): void => {
    if (subscriber.closed) work.unsubscribe();
    else runIn(scope.context.parent, true, subscriber[notification].bind(subscriber), value);
  };
  const pass = (notification: 'next' | 'error' | 'complete') => (value?: unknown) => {
    if (subscriber.closed && notification === 'next') closeResult(value);
    mayGoOn = false;
    if (notification === 'error') failure = value;
    tell(notification, value);
  };
  subscriber.add(() => {
    if (!mayGoOn || !scope.ending) work.unsubscribe();
  });
  scope.check();
  subscriber.add(scope.onEnding(tell.bind(undefined, 'error')));
  if (subscriber.closed) return;
  // Linked before subscribing, so that a synchronous source stops when the subscriber leaves.
  new Observable((inner) => {
    work.add(inner);
    scope.run(() => source.subscribe(inner));
  }).subscribe({ next: pass('next'), error: pass('error'), complete: pass('complete') });
}
