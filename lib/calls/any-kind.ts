import { lastValueFrom, Observable, throwError } from 'rxjs';
import { iterateObservable, liftToObservable } from './lift.js';

/** Runs the fallback at once: the caller may never read the answer, and still count on its effect. */
function answerOf(fallback: () => unknown): Observable<unknown> {
  try {
    return liftToObservable(fallback());
  } catch (error) {
    return throwError(() => error);
  }
}

/**
 * The answer to a refused call whose kind nothing has told yet. It can be awaited, piped or
 * iterated, and leaves no unhandled rejection for the ways in which it is not used.
 */
export class AnyKind extends Observable<unknown> implements PromiseLike<unknown> {
  constructor(error: unknown, fallback: (() => unknown) | undefined) {
    const answer = fallback ? answerOf(fallback) : throwError(() => error);
    super((subscriber) => answer.subscribe(subscriber));
  }

  then<A = unknown, B = never>(
    onValue?: ((value: unknown) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    return lastValueFrom(this).then(onValue, onError);
  }

  catch(onError?: (error: unknown) => unknown): Promise<unknown> {
    return this.then(undefined, onError);
  }

  finally(onSettled?: () => void): Promise<unknown> {
    return this.then().finally(onSettled);
  }

  [Symbol.asyncIterator](): AsyncIterator<unknown> {
    return iterateObservable(this);
  }
}
