import { types } from 'node:util';

/**
 * Whether a callback whose answer is needed at once gave a promise. Nobody will await that, so its
 * rejection is caught here, or it would end the process.
 */
export function isStrayPromise(answer: unknown): boolean {
  if (typeof answer !== 'object' || answer === null) return false;
  if (types.isPromise(answer)) answer.catch(() => undefined);
  return typeof (answer as Partial<PromiseLike<unknown>>).then === 'function';
}
