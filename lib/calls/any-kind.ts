import { lastValueFrom, Observable, share, ReplaySubject } from 'rxjs';
import { iterateObservable } from './lift.js';

/**
 * The answer to a refused call whose kind nothing has told yet. It can be awaited, piped or
 * iterated, and leaves no unhandled rejection for the ways in which it is not used.
 */
export class AnyKind extends Observable<unknown> implements PromiseLike<unknown> {
  constructor(answer: Observable<unknown>) {
    // Shared, so that a fallback runs once however many times the answer is read.
    const shared = answer.pipe(
      share({ connector: () => new ReplaySubject(1), resetOnError: false, resetOnComplete: false }),
    );
    super((subscriber) => shared.subscribe(subscriber));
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
