import type { IncomingMessage } from 'node:http';
import { BadRequestException, PayloadTooLargeException } from '@nestjs/common';

/** As Express's own parser has it. */
const MAX_BYTES = 100 * 1024;

function notUnderstood(cause: string): BadRequestException {
  return new BadRequestException(
    `${cause} Send {} for the whole circuit, or {"key":"…"} for one key.`,
  );
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw notUnderstood('The body is not JSON.');
  }
}

/** Reads to the end whatever the size, since breaking off would close the socket on the answer. */
async function readText(request: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  try {
    for await (const chunk of request as AsyncIterable<Buffer | string>) {
      bytes += Buffer.byteLength(chunk);
      if (bytes <= MAX_BYTES) chunks.push(Buffer.from(chunk));
    }
  } catch {
    throw notUnderstood('The body was cut short.');
  }
  if (bytes > MAX_BYTES) throw new PayloadTooLargeException('The body is over 100 kB.');
  return Buffer.concat(chunks).toString();
}

/** Unknown for a body that comes in chunks. */
function lengthOf({ headers, httpVersionMajor }: IncomingMessage): number | undefined {
  if (headers['content-length'] !== undefined) return Number(headers['content-length']);
  return httpVersionMajor === 1 && headers['transfer-encoding'] === undefined ? 0 : undefined;
}

/** The JSON that was sent, whatever the application's parser made of it, or if it has none. */
async function jsonOf(request: IncomingMessage, body: unknown): Promise<unknown> {
  // Before `body` is believed: Express 4's parsers set it to {} for a type that they skip.
  const unread = request.readable && !request.readableDidRead ? await readText(request) : '';
  if (unread !== '') return parse(unread);

  const length = lengthOf(request);
  const text = Buffer.isBuffer(body) ? body.toString() : body;
  if (length === 0 && (text === undefined || text === '')) return {};
  if (body === undefined) {
    // Two bytes have no room for a key.
    if (length === '{}'.length) return {};
    throw notUnderstood('The body is empty, or a middleware read it and left no req.body.');
  }
  if (typeof text !== 'string') return body;
  // A string that is shorter than what was sent had quotes around it: it is a JSON parser's result.
  return Buffer.byteLength(text) < (length ?? 0) ? text : parse(text);
}

/** The key that a control request names. Only a body that asks for the whole circuit gives none. */
export async function readKey(
  request: IncomingMessage,
  body: unknown,
): Promise<string | undefined> {
  const json = await jsonOf(request, body);
  if (Object.prototype.toString.call(json) !== '[object Object]') {
    throw notUnderstood('The body is not a JSON object.');
  }
  const { key, ...others } = json as Record<string, unknown>;
  if (Object.keys(others).length > 0) throw notUnderstood('The body has a field other than "key".');
  if (key === undefined || typeof key === 'string') return key;
  throw notUnderstood('The key must be a string.');
}

export function keysInQuery({ url = '' }: IncomingMessage): string[] {
  const query = new URLSearchParams(url.replace(/^[^?]*/, ''));
  return [...query].filter(([name]) => /^keys?(\[|$)/i.test(name)).map(([, value]) => value);
}
