import { Observable, type Observer, type OperatorFunction, type Subscription } from 'rxjs';

type Report = (error: unknown) => void;
type Handler<T> = (value: T) => unknown;

function contain<T>(handler: Handler<T>, report: Report): (value: T) => void {
  return (value) => {
    try {
      const result = handler(value);
      if (result instanceof Promise) result.catch(report);
    } catch (error) {
      report(error);
    }
  };
}

/**
 * RxJS rethrows a subscriber's error from a timer, which ends the process. This Observable, and
 * those piped from it, report the error instead and go on delivering.
 */
export class SafeObservable<T> extends Observable<T> {
  constructor(
    events: Observable<T>,
    private readonly report: Report,
  ) {
    super((subscriber) => events.subscribe(subscriber));
  }

  override subscribe(
    first?: Partial<Observer<T>> | Handler<T> | null,
    error?: Handler<unknown> | null,
    complete?: (() => void) | null,
  ): Subscription {
    // An operator's own subscriber: it catches for itself, and must stay linked for teardown.
    if (typeof first === 'object' && first !== null && 'add' in first && 'unsubscribe' in first) {
      return super.subscribe(first as Partial<Observer<T>>);
    }
    const observer =
      typeof first === 'object' && first !== null ? first : { next: first, error, complete };
    const { report } = this;
    const onComplete = contain<undefined>(() => observer.complete?.(), report);
    return super.subscribe({
      next: contain((value) => observer.next?.(value), report),
      error: observer.error ? contain((cause) => observer.error?.(cause), report) : report,
      complete: () => {
        onComplete(undefined);
      },
    });
  }

  override pipe(...operators: OperatorFunction<never, unknown>[]): Observable<never> {
    const piped = operators.reduce<Observable<unknown>>(
      (source, operator) => operator(source as Observable<never>),
      this,
    );
    // Not a plain Observable (a connectable one, say): wrapping would hide its methods.
    if (piped.constructor !== Observable) return piped as Observable<never>;
    return new SafeObservable(piped as Observable<never>, this.report);
  }
}
