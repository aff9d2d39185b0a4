import { field, isCausedBy } from '../interop/fields.js';

const WORDS = /time[ds]?[\s_-]?out|deadline/i;

/** Whether a client says that it gave up waiting. Each has its own class, but they share the words. */
export function isTimeout(error: unknown): boolean {
  return isCausedBy(error, (cause) =>
    ['name', 'code', 'message'].some((property) => {
      const text = field(cause, property);
      return typeof text === 'string' && WORDS.test(text);
    }),
  );
}
