import { field } from '../interop/fields.js';
import { headerOf } from './headers.js';

/** GitHub and others answer a rate limit with a 403, which only its headers tell from a denial. */
function isRateLimit(outcome: unknown): boolean {
  return (
    headerOf(outcome, 'retry-after') !== undefined ||
    headerOf(outcome, 'x-ratelimit-remaining') === '0' ||
    headerOf(outcome, 'ratelimit-remaining') === '0'
  );
}

/** Whether a status is the dependency's failure. `outcome` is the response or the error that has it. */
export function isHttpFailure(status: number, outcome: unknown): boolean {
  if (status === 403) return isRateLimit(outcome);
  // Stripe's 424 is an outage behind it. WebDAV's and a batch's follow from another request's mistake.
  if (status === 424) return headerOf(outcome, 'stripe-version') !== undefined;
  return status >= 500 || status === 408 || status === 429;
}

/** Whether a response of `fetch` or axios is the dependency's failure. */
export function isFailureStatus(response: unknown): boolean {
  return isHttpFailure(Number(field(response, 'status')), response);
}
