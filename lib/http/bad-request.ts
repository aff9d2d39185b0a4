import { Readable } from 'node:stream';
import { field, fieldAt, isCausedBy } from '../interop/fields.js';
import { isAsyncIterable, isByteStream } from '../interop/shapes.js';

const CODES = new Set<unknown>([
  'ERR_INVALID_URL',
  'ERR_INVALID_CHAR',
  'ERR_INVALID_HTTP_TOKEN',
  'ERR_NOT_SUPPORT',
  'ERR_BAD_OPTION',
  'ERR_BAD_OPTION_VALUE',
  'UND_ERR_INVALID_ARG',
  'UND_ERR_NOT_SUPPORTED',
  'UND_ERR_REQ_CONTENT_LENGTH_MISMATCH',
]);

/** These come with no code of their own: a scheme or a port that is refused, and the caller's own limits. */
const MESSAGES =
  /^(unknown scheme$|bad port$|unexpected redirect$|integrity mismatch$|Unknown adapter |max(Content|Body)Length size of |Request body larger than maxBodyLength)/;

/** What the generators that were being sent have thrown. */
const thrownByUploads = new WeakSet<object>();

/** Node's `fetch` says "fetch failed" of the network, and names what is wrong with a request. */
const FETCH_MESSAGES =
  /^(Request |RequestInit|Headers\b|Response body object should not be disturbed|Cannot (construct|convert) |'.*' .*HTTP method)/;

function saysSo(error: unknown): boolean {
  const code = field(error, 'code');
  const message = String(field(error, 'message'));
  if (MESSAGES.test(message)) return true;
  // axios has this code for a 4xx too.
  if (code === 'ERR_BAD_REQUEST') return field(error, 'response') === undefined;
  // The host answered, though not as `validateStatus` wants.
  if (/^Request failed with status code [123]/.test(message)) return true;
  const isOfFetch = field(error, 'name') === 'TypeError';
  return CODES.has(code) || (isOfFetch && FETCH_MESSAGES.test(message));
}

async function* noteErrorOf(body: AsyncIterable<unknown>): AsyncGenerator {
  try {
    yield* body;
  } catch (error) {
    thrownByUploads.add(Object(error) as object);
    throw error;
  }
}

/** A stream shows that it broke. A generator does not, so it is sent through one of ours. */
export function watchedUpload(body: unknown): unknown {
  return isAsyncIterable(body) && !isByteStream(body) ? noteErrorOf(body) : body;
}

/** The stream that was being sent broke by itself: its file is missing, or our own client hung up. */
function isOfUpload(error: unknown, body: unknown): boolean {
  if (thrownByUploads.has(error as object)) return true;
  // So `fetch` says that a redirect needs the stream again.
  const isBlank = field(error, 'message') === '' && field(error, 'code') === undefined;
  if (isBlank && isAsyncIterable(body)) return true;
  // A client that loses its connection cancels a web stream, which is no error of the stream.
  if (body instanceof ReadableStream) return Readable.isErrored(body as unknown as Readable);
  const syscall = field(error, 'syscall');
  if (syscall === 'open' || field(error, 'message') === 'Request stream has been aborted') {
    return true;
  }
  // A lost connection is passed on to the stream too, in the words of the socket or the client.
  const isOfClient = /^UND_ERR/.test(String(field(error, 'code'))) || field(error, 'isAxiosError');
  return error === field(body, 'errored') && syscall === undefined && !isOfClient;
}

/** The host's own faults that come in the words of a bad request. */
function isOfHost(error: unknown): boolean {
  // A URL that fails on the way, and not at the start, is the `Location` of a redirect.
  const isUnderWay =
    field(error, 'message') === 'fetch failed' ||
    ['ERR_NETWORK', 'ERR_FR_REDIRECTION_FAILURE'].includes(String(field(error, 'code')));
  if (isUnderWay) return isCausedBy(error, (cause) => field(cause, 'code') === 'ERR_INVALID_URL');
  // Up to 1.6, axios says that a body which was cut off exceeds `maxContentLength`.
  const isTooLong = String(field(error, 'message')).startsWith('maxContentLength');
  return isTooLong && fieldAt(error, 'request', 'res', 'errored', 'code') === 'ECONNRESET';
}

/** The request's URL, a header, an option or its body is wrong, or the caller dislikes a sound answer. That is not the host's fault. */
export function isBadRequest(error: unknown, body: unknown): boolean {
  if (isCausedBy(error, isOfHost)) return false;
  return isCausedBy(error, (cause) => saysSo(cause) || isOfUpload(cause, body));
}
