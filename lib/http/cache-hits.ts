import { field, fieldAt } from '../interop/fields.js';
import { has } from '../interop/shapes.js';
import type { AxiosConfig } from './axios-adapters.js';

/** Who last saw each request's outcome. An adapter may send through another guarded instance. */
const seenBy = new WeakMap<object, object>();

/**
 * So axios-cache-interceptor leaves a request that it has the answer to. No other adapter can be
 * told from one that asks the host before it has run.
 */
export function willHitCache({ adapter, cache, transformResponse }: AxiosConfig): boolean {
  const takesNoRequest = typeof adapter === 'function' && adapter.length === 0;
  return takesNoRequest && Boolean(cache) && transformResponse === undefined;
}

/** Whether a response or an error says that it is a cache's, or is an earlier request's over again. */
export function isReplayed(outcome: unknown, client: object): boolean {
  const marks = [['cached'], ['fromCache'], ['request', 'fromCache']];
  if (marks.some((path) => fieldAt(outcome, ...path) === true)) return true;
  const request = field(outcome, 'request') as object;
  // A mock may well give one stand-in for all its requests.
  if (!has(request, 'getHeader') && !(request instanceof Request)) return false;
  if (seenBy.get(request) === client) return true;
  seenBy.set(request, client);
  return false;
}
