import { isCausedBy } from '../circuit/causes.js';
import { field } from '../circuit/failures/shapes.js';

const CODES = new Set<unknown>([
  'ERR_INVALID_URL',
  'ERR_INVALID_CHAR',
  'ERR_INVALID_HTTP_TOKEN',
  'ERR_BAD_OPTION',
  'ERR_BAD_OPTION_VALUE',
]);

/** Node's `fetch` says "fetch failed" of the network, and names what is wrong with a request. */
const FETCH_MESSAGES =
  /^(Request |RequestInit|Headers\b|Cannot (construct|convert) |'.*' .*HTTP method)/;

function saysSo(error: unknown): boolean {
  const code = field(error, 'code');
  // axios has this code for a 4xx too.
  if (code === 'ERR_BAD_REQUEST') return field(error, 'response') === undefined;
  const isOfFetch = field(error, 'name') === 'TypeError';
  return CODES.has(code) || (isOfFetch && FETCH_MESSAGES.test(String(field(error, 'message'))));
}

/** The request never left, because its URL, a header or an option is wrong. That is not the host's fault. */
export function isBadRequest(error: unknown): boolean {
  return isCausedBy(error, saysSo);
}
