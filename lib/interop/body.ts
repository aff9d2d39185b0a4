import { finished, Readable } from 'node:stream';
import { field } from './fields.js';
import { isAsyncIterable } from './shapes.js';

/** A body that nobody reads never ends. */
const dropped = new FinalizationRegistry<() => void>((onEnd) => {
  onEnd();
});

/** Where `fetch`, axios, and the SDKs of AWS and Azure put it. */
const BODY_FIELDS = ['body', 'data', 'Body', 'readableStreamBody'];

/** An SDK's stream of events is its own body. */
function streamIn(response: unknown): object | undefined {
  if (typeof response !== 'object' || response === null) return undefined;
  if (isAsyncIterable(response)) return response;
  for (const name of BODY_FIELDS) {
    const body = field(response, name);
    if (isAsyncIterable(body)) return body;
  }
  return undefined;
}

/** The streamed body of a response, or of the response that an error or its cause holds. */
export function bodyOf(outcome: unknown): object | undefined {
  try {
    return (
      streamIn(outcome) ??
      streamIn(field(outcome, 'response')) ??
      streamIn(field(field(outcome, 'cause'), 'response'))
    );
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
  // The registry would keep whatever `onEnd` reaches, and so perhaps the body, for good.
  const end = (): void => {
    dropped.unregister(onEnd);
    onEnd();
  };
  if (body instanceof Readable) {
    if (body.destroyed) return false;
    body.once('close', end);
  } else if (body instanceof ReadableStream) finished(body as unknown as Readable, end);
  dropped.register(body, onEnd, onEnd);
  return true;
}
