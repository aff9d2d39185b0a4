import type { Call } from '../call.js';
import { timeLimitOf, watchTimeout } from '../call-timeout.js';
import { discardError, discardResult } from '../discard/discard.js';
import { recover } from '../retry/retry.js';
import { Later } from '../waiting/later.js';
import { queueUp } from '../waiting/queue-wait.js';
import type { Kind } from './kind.js';
import { answerAsPromise } from './lift.js';
import { followResolved } from './resolved.js';

/** The caller has had its answer. To settle that again would raise Node's `multipleResolves`. */
const unanswered = (): Promise<never> => new Promise(() => undefined);

function followWithTimeout(call: Call, result: Promise<unknown>): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const timedOut = (): void => {
      const reply = recover(call);
      if (reply instanceof Later || !reply.isError) resolve(answerAsPromise(reply));
      else reject(reply.value);
    };
    watchTimeout(call, timedOut, (call.plan.fallback ?? call.attempt) !== undefined);
    result
      .then(
        (value) => {
          if (!call.timedOut) return followResolved(call, value);
          discardResult(call, value);
          return unanswered();
        },
        (error: unknown) => {
          if (!call.timedOut) return followRejection(call, error);
          discardError(call, error);
          return unanswered();
        },
      )
      // V8 follows only `resolve` itself from the method to its callers, for an error's async stack.
      .then(resolve, reject);
  });
}

export function followRejection(call: Call, error: unknown): Promise<unknown> {
  call.threw(error);
  const reply = recover(call);
  if (reply instanceof Later || !reply.isError) return answerAsPromise(reply);
  throw reply.value;
}

export const promise = {
  serves: ['promise'],
  rank: 0,
  follow(call, result): Promise<unknown> {
    if (timeLimitOf(call) !== undefined) return followWithTimeout(call, result);
    return result.then(
      (value) => followResolved(call, value),
      (error: unknown) => followRejection(call, error),
    );
  },
  fail: (call): Promise<unknown> => answerAsPromise(recover(call)),
  standIn: answerAsPromise,
} satisfies Kind<Promise<unknown>>;

/** For a call that has asked for admission. `start` runs it once it is admitted. */
export function startOrQueue(
  call: Call,
  start: (call: Call) => Promise<unknown>,
): Promise<unknown> {
  if (call.isRunning) return start(call);
  const later = queueUp(call, startOrQueue.bind(undefined, call, start));
  return later ? answerAsPromise(later) : promise.fail(call);
}

function runAsPromise(call: Call): Promise<unknown> {
  return call.run() ? promise.follow(call, call.result as Promise<unknown>) : promise.fail(call);
}

/** For `execute`, whose work always gives a promise. */
export function attemptAsPromise(call: Call): Promise<unknown> {
  call.admit();
  return startOrQueue(call, runAsPromise);
}
