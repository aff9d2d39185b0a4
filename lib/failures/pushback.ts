import { field, isCausedBy } from '../interop/fields.js';
import { httpStatusOf } from './http-failure.js';
import { isTimeout } from './is-timeout.js';
import { retryAfterHeader } from './retry-after-header.js';

/** Servers round a wait or a reset up to whole seconds. */
export const ROUNDING_MS = 1000;

/** gRPC's RESOURCE_EXHAUSTED. */
const GRPC_EXHAUSTED = 8;
const THROTTLED = /Throttl|TooManyRequests|ThroughputExceeded|RateLimit|SlowDown/;

/** Whether a failure says that the dependency has had too many calls. A 403 is a failure only if it does. */
export function isThrottled(failure: unknown): boolean {
  return isCausedBy(failure, (cause) => {
    const status = httpStatusOf(cause);
    const name = field(cause, 'name');
    return (
      status === 429 ||
      status === 403 ||
      field(cause, 'code') === GRPC_EXHAUSTED ||
      (typeof name === 'string' && THROTTLED.test(name))
    );
  });
}

/** The milliseconds until the quota that a failure has run into resets, if it says. */
export function resetOfQuota(failure: unknown): number | undefined {
  return (isThrottled(failure) && retryAfterHeader(failure)) || undefined;
}

/** A 503 is what nginx and Envoy answer beyond their limits. It has other causes too, as a timeout has. */
export function mayBeOverload(failure: unknown): boolean {
  return isTimeout(failure) || isCausedBy(failure, (cause) => httpStatusOf(cause) === 503);
}
