import { field } from './shapes.js';

const DEEPEST = 5;

/** Whether the error, or one that it wraps under `cause`, passes the test. Never throws. */
export function isCausedBy(error: unknown, test: (cause: unknown) => boolean): boolean {
  try {
    for (let depth = 0, link = error; depth < DEEPEST && link; depth++) {
      if (test(link)) return true;
      link = field(link, 'cause');
    }
  } catch {
    // An unreadable error wraps nothing that we know.
  }
  return false;
}
