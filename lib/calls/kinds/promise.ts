import type { Call } from '../call.js';
import type { Kind } from './kind.js';
import { answerAsPromise, liftToPromise } from './lift.js';
import { followResolved } from './resolved.js';

function followWithTimeout(call: Call, result: Promise<unknown>): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const fail = (): void => {
      const { isError, value } = call.fallBack();
      if (isError) reject(value);
      else resolve(liftToPromise(value));
    };
    call.watchTimeout(fail, call.plan.fallback !== undefined);
    result.then(
      (value) => {
        if (!call.timedOut) resolve(followResolved(call, value));
      },
      (error: unknown) => {
        if (call.timedOut) return;
        call.threw(error);
        fail();
      },
    );
  });
}

export const promise = {
  serves: ['promise'],
  rank: 0,
  follow(call, result): Promise<unknown> {
    if (call.plan.breaker.settings.timeout !== undefined) return followWithTimeout(call, result);
    return result.then(
      (value) => followResolved(call, value),
      (error: unknown) => {
        call.threw(error);
        const { isError, value } = call.fallBack();
        if (isError) throw value;
        return liftToPromise(value);
      },
    );
  },
  fail: (call): Promise<unknown> => answerAsPromise(call.fallBack()),
} satisfies Kind<Promise<unknown>>;
