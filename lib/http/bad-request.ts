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

/** The stream that was being sent broke by itself: its file is missing, or our own client hung up. */
function isOfUpload(error: unknown, body: unknown): boolean {
  const syscall = field(error, 'syscall');
  if (syscall === 'open' || field(error, 'message') === 'Request stream has been aborted') {
    return true;
  }
  // A lost connection is passed on to the stream too, in the words of the socket or the client.
  const isOfClient = /^UND_ERR/.test(String(field(error, 'code'))) || field(error, 'isAxiosError');
  return error === field(body, 'errored') && syscall === undefined && !isOfClient;
}

/** The request's URL, a header, an option or its body is wrong. That is not the host's fault. */
export function isBadRequest(error: unknown, body: unknown): boolean {
  return isCausedBy(error, (cause) => saysSo(cause) || isOfUpload(cause, body));
}
