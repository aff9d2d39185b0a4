import { field, fieldsOf } from './fields.js';
import { has, isAsyncIterable, isNodeStream, isSocket } from './shapes.js';

/** Enough for `[{ files: [{ body }] }]`. Any deeper, and the insides of clients would be found. */
const DEEPEST = 5;

/** A server's request is mostly passed for its fields, its response for its headers, and stdout inside a logger. */
function carriesData(stream: object): boolean {
  if (stream === process.stdout || stream === process.stderr) return false;
  if (field(stream, 'body') !== undefined) return false;
  if (has(stream, 'writeHead')) return field(stream, 'headersSent') === true;
  if (field(stream, 'httpVersionMajor') !== 1 || !field(stream, 'method')) return true;
  const headers = field(stream, 'headers');
  return Number(field(headers, 'content-length')) > 0 || !!field(headers, 'transfer-encoding');
}

function isStream(value: object): boolean {
  if (isNodeStream(value)) return carriesData(value);
  // A Request or a Response.
  if ('bodyUsed' in value) return field(value, 'body') !== null;
  // A builder can be iterated too, and starts over each time.
  if (isAsyncIterable(value)) return !has(value, 'then');
  const isIterator = has(value, 'next') && has(value, Symbol.iterator);
  const isFileHandle = has(value, 'readableWebStream');
  return isIterator || isFileHandle || has(value, 'getWriter') || has(value, 'releaseLock');
}

function shapeOf(value: object, depth: number): 'stream' | 'holder' | 'opaque' {
  try {
    // Inside another object, a socket is a client's connection.
    if (isSocket(value) && depth > 0) return 'opaque';
    if (isStream(value)) return 'stream';
    const isParsedByFastify =
      isNodeStream(field(value, 'raw')) && field(value, 'body') !== undefined;
    return isNodeStream(value) || isParsedByFastify ? 'opaque' : 'holder';
  } catch {
    return 'opaque';
  }
}

/** What can be read or written only once among the arguments, looking at up to `most` values, nearest first. */
export function findStreams(args: readonly unknown[], most = Infinity): object[] {
  const streams: object[] = [];
  let seen: Set<object> | undefined;
  let left = most;
  for (let depth = 0, level = args; level.length > 0; depth++) {
    const next: unknown[] = [];
    for (const value of level) {
      if (typeof value !== 'object' || value === null || seen?.has(value)) continue;
      (seen ??= new Set()).add(value);
      const shape = shapeOf(value, depth);
      if (shape === 'stream') streams.push(value);
      if (shape !== 'holder' || depth === DEEPEST || left <= 0) continue;
      const fields = fieldsOf(value, left);
      left -= fields.length;
      for (const each of fields) next.push(each);
    }
    level = next;
  }
  return streams;
}
