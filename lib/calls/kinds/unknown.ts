import { lastValueFrom, Observable } from 'rxjs';
import { afterTurn } from '../../circuit/turn.js';
import type { Call } from '../call.js';
import { type Answer, fallBackUnheard } from '../fallback.js';
import type { Kind } from './kind.js';
import { answerAsIterator, answerAsObservable } from './lift.js';
import { awaitingMembers } from './thenable.js';
import { value } from './value.js';

/**
 * The answer to a refused call whose kind nothing has told yet. It can be awaited, piped or
 * iterated, and leaves no unhandled rejection for the ways in which it is not used.
 */
export class UnknownAnswer extends Observable<unknown> {
  readonly #answer: Answer;
  #isUsed = false;

  constructor(call: Call) {
    super((subscriber) => answerAsObservable(this.#use()).subscribe(subscriber));
    Object.assign(
      this,
      awaitingMembers(() => lastValueFrom(this)),
    );
    this.#answer = fallBackUnheard(call);
    afterTurn(() => {
      if (this.#isUsed) return;
      const { breaker, label } = call.plan;
      breaker.reporter.mistake(
        `${label} was refused before its kind of result was known, and nothing awaited or subscribed to the refusal, ` +
          "so its caller may have taken it for a result. Add returns: 'sync' (or 'promise', 'lazy', 'observable', 'async-iterable') to its @CircuitBreaker.",
      );
    });
  }

  [Symbol.asyncIterator](): AsyncIterator<unknown> {
    return answerAsIterator(this.#use());
  }

  /** An outer method returned this. It tells nothing of that one's dependency, nor of its kind. */
  passThrough(outer: Call, kind: Kind): unknown {
    if (!this.#answer.isError) {
      outer.abandoned();
      return kind === value ? this.#use().value : this;
    }
    outer.threw(this.#use().value);
    return kind.fail(outer);
  }

  #use(): Answer {
    this.#isUsed = true;
    return this.#answer;
  }
}

/** A method that has yet to return anything, and whose type does not tell. */
export const unknown: Kind = { ...value, serves: [], fail: (call) => new UnknownAnswer(call) };
