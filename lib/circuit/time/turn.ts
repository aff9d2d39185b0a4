import { callbackify } from 'node:util';

/**
 * Runs `work` once the present code and the promise callbacks that it set off are done. By then a
 * caller has awaited or subscribed to a result, unless it means to do so much later or never.
 */
// Node calls back on a tick that a promise callback asks for, which waits until no such callback is
// left. Our own `process.nextTick` would be held back by Jest's fake timers.
export const afterTurn: (work: () => void) => void = callbackify(() => Promise.resolve());
