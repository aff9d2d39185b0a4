import { field, findInCauses } from '../interop/fields.js';
import { headerOf } from './http-failure.js';
import { quotaReset } from './quota-headers.js';

const NUMBER = /^\d+(\.\d+)?$/;

// Date.parse accepts nearly anything, "-5" included; every HTTP date starts with a weekday.
const HTTP_DATE = /^(Mon|Tue|Wed|Thu|Fri|Sat|Sun)/i;

function askedBy(error: unknown): number | undefined {
  for (const name of ['retry-after-ms', 'x-ms-retry-after-ms']) {
    const milliseconds = headerOf(error, name) ?? '';
    if (NUMBER.test(milliseconds)) return Number(milliseconds);
  }
  const text = headerOf(error, 'retry-after') ?? '';
  if (NUMBER.test(text)) return Number(text) * 1000;
  if (!HTTP_DATE.test(text)) return quotaReset(error);
  // The oldest HTTP date format names no zone, and means GMT.
  const date = Date.parse(/\d:\d\d \d{4}$/.test(text) ? `${text} GMT` : text);
  return Number.isNaN(date) ? undefined : Math.max(0, date - Date.now());
}

/**
 * The milliseconds that a dependency has asked for, by `retry-after-ms`, `Retry-After` or the reset
 * of a spent quota (`RateLimit`, `RateLimit-Reset`, `X-RateLimit-Reset`). It reads an error of axios,
 * got or an SDK such as AWS's, its `cause`, or a `fetch` response.
 * `undefined` when there is no readable header.
 */
export function retryAfterHeader(error: unknown): number | undefined {
  // The AI SDK's RetryError has the last attempt's error in `lastError`.
  return findInCauses(error, (cause) => askedBy(cause) ?? askedBy(field(cause, 'lastError')));
}
