import { lastValueFrom, Observable } from 'rxjs';
import { afterTurn } from '../../circuit/time/turn.js';
import type { Call } from '../call.js';
import { type Reply, Wait } from '../wait.js';
import { type Kind, value } from './kind.js';
import { answerAsIterator, answerAsObservable, answerAsPromise } from './lift.js';
import { awaitingMembers } from './stand-in.js';

/**
 * The answer to a refused or queued call whose kind nothing has told yet. It can be awaited, piped or
 * iterated, and leaves no unhandled rejection for the ways in which it is not used.
 */
export class UnknownAnswer extends Observable<unknown> {
  readonly #answer: Reply;
  #isUsed = false;

  constructor(call: Call, wait?: Wait) {
    super((subscriber) => answerAsObservable(this.#use()).subscribe(subscriber));
    Object.assign(
      this,
      awaitingMembers(() => (wait ? answerAsPromise(this.#use()) : lastValueFrom(this))),
    );
    this.#answer = wait ?? call.recoverAndLog(false);
    afterTurn(() => {
      if (this.#isUsed) return;
      const { breaker, label } = call.plan;
      breaker.reporter.mistake(
        `${label} was ${wait ? 'queued' : 'refused'} before its kind of result was known, and nothing awaited or subscribed to the ${wait ? 'answer' : 'refusal'}, ` +
          "so its caller may have taken it for a result. Add returns: 'sync' (or 'promise', 'lazy', 'observable', 'async-iterable') to its @CircuitBreaker.",
      );
    });
  }

  [Symbol.asyncIterator](): AsyncIterator<unknown> {
    return answerAsIterator(this.#use());
  }

  /** An outer method returned this. It tells nothing of that one's dependency, nor of its kind. */
  passThrough(outer: Call, kind: Kind): unknown {
    const answer = this.#answer;
    if (answer instanceof Wait || !answer.isError) {
      outer.abandoned();
      if (kind !== value || answer instanceof Wait) return this;
      this.#use();
      return answer.value;
    }
    this.#use();
    outer.threw(answer.value);
    return kind.fail(outer);
  }

  #use(): Reply {
    this.#isUsed = true;
    return this.#answer;
  }
}

/** A method that has yet to return anything, and whose type does not tell. */
export const unknown: Kind = {
  ...value,
  serves: [],
  isSync: false,
  fail: (call) => new UnknownAnswer(call),
  whileQueued: (wait, call) => new UnknownAnswer(call, wait),
};
