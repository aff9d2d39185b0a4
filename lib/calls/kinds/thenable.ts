import type { Members } from './overlay.js';

/** The three ways to wait for a promise that is not made until one of them is used. */
export function awaitingMembers(wait: () => Promise<unknown>): Members {
  const members: Pick<Promise<unknown>, 'then' | 'catch' | 'finally'> = {
    then: (onValue, onError) => wait().then(onValue, onError),
    // With more arguments the first is Bluebird's filter, which must not be run as the handler.
    catch: (onError, ...more: unknown[]) => (more.length > 0 ? wait() : wait().catch(onError)),
    finally: (onSettled) => wait().finally(onSettled),
  };
  return members;
}
