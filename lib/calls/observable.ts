import { defer, Observable, Subscription, throwError } from 'rxjs';
import { Denial, type Invocation, type Mishap, mishapOf } from './invocation.js';
import { liftToObservable } from './lift.js';

/** The Observable that answers an attempt gone wrong: the fallback's, or an error. */
export function observableAfter(
  invocation: Invocation,
  error: unknown,
  mishap: Mishap,
): Observable<unknown> {
  const fallback = invocation.fallbackFor(error, mishap);
  return fallback ? defer(() => liftToObservable(fallback())) : throwError(() => error);
}

/** Each subscription is one call. */
export function callAsObservable(invocation: Invocation): Observable<unknown> {
  return new Observable((subscriber) => {
    const call = invocation.admit();
    if (call instanceof Denial) {
      observableAfter(invocation, call.error, call.mishap).subscribe(subscriber);
      return;
    }
    // Linked before subscribing, so that a synchronous source stops when the subscriber leaves.
    const attempt = new Subscription(() => {
      call.abandoned();
    });
    subscriber.add(attempt);
    const fail = (error: unknown): void => {
      const mishap = mishapOf(call, error);
      attempt.unsubscribe();
      observableAfter(invocation, error, mishap).subscribe(subscriber);
    };
    if (subscriber.closed) return;

    let source: Observable<unknown>;
    try {
      source = liftToObservable(invocation.run(call));
    } catch (error) {
      fail(error);
      return;
    }
    if (attempt.closed) return;
    call.startTimeout(fail, true);
    new Observable((inner) => {
      attempt.add(inner);
      source.subscribe(inner);
    }).subscribe({
      next: (value) => {
        if (call.timeoutError) return;
        call.emitted(value);
        subscriber.next(value);
      },
      // Aborting the signal on a timeout may end the source before `fail` has left it.
      error: (error: unknown) => {
        if (!call.timeoutError) fail(error);
      },
      complete: () => {
        if (call.timeoutError) return;
        call.completed();
        subscriber.complete();
      },
    });
  });
}
