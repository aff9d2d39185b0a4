import { redactedLine, show } from '../errors/text.js';
import { field } from '../interop/fields.js';
import { httpStatusOf } from './http-failure.js';

// The codes of the operating system and of this package say it all; `ERR_…` ones need their message.
const TELLING_CODE = /^(E[A-Z]+|EAI_[A-Z]+|CIRCUIT_[A-Z]+)$/;

/** One short line about anything that was thrown or returned. Never throws. */
export function describeError(error: unknown): string {
  try {
    // `fetch` says only "fetch failed", and keeps the code in `cause`.
    const code = [error, field(error, 'cause')]
      .map((holder) => field(holder, 'code'))
      .find((found) => typeof found === 'string' && TELLING_CODE.test(found));
    if (typeof code === 'string') return redactedLine(code);
    const message = field(error, 'message');
    if (typeof message === 'string' && message !== '') return redactedLine(message);
    const status = httpStatusOf(error);
    if (status !== undefined) return `HTTP ${status}`;
    if (error instanceof Error) return redactedLine(error.name);
    // A returned object may hold customers' data, which has no place in a log.
    return typeof error === 'object' && error !== null ? 'an object' : show(error);
  } catch {
    return 'an unreadable error';
  }
}
