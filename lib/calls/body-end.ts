import { finished, Readable } from 'node:stream';
import { field } from '../circuit/failures/shapes.js';
import { isAsyncIterable } from './kinds/shapes.js';

/** A body that nobody reads never ends. */
const dropped = new FinalizationRegistry<() => void>((onEnd) => {
  onEnd();
});

/** Where `fetch`, axios and the AWS SDK put it. An SDK's stream of events is its own body. */
function streamIn(response: unknown): object | undefined {
  if (isAsyncIterable(response)) return response;
  const body = field(response, 'body') ?? field(response, 'data') ?? field(response, 'Body');
  return isAsyncIterable(body) ? body : undefined;
}

function bodyOf(outcome: unknown): object | undefined {
  try {
    return streamIn(outcome) ?? streamIn(field(outcome, 'response'));
  } catch {
    return undefined;
  }
}

/**
 * Runs `onEnd` once the streamed body of a response, or of an error's, is over or dropped, without
 * reading it. `false` if there is none.
 */
export function afterBody(outcome: unknown, onEnd: () => void): boolean {
  const body = bodyOf(outcome);
  if (body === undefined) return false;
  if (body instanceof Readable) {
    if (body.destroyed) return false;
    body.once('close', onEnd);
  } else if (body instanceof ReadableStream) finished(body as unknown as Readable, onEnd);
  dropped.register(body, onEnd);
  return true;
}
