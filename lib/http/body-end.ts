import { finished, Readable } from 'node:stream';
import { field } from '../circuit/failures/shapes.js';

/** A body that nobody reads never ends. */
const dropped = new FinalizationRegistry<() => void>((onEnd) => {
  onEnd();
});

/** Runs `onEnd` once a streamed body is over, without reading it. `false` if there is none. */
export function afterBody(response: unknown, onEnd: () => void): boolean {
  const body = field(response, 'body') ?? field(response, 'data');
  if (body instanceof Readable && !body.destroyed) body.once('close', onEnd);
  else if (body instanceof ReadableStream) {
    dropped.register(body, onEnd);
    finished(body as unknown as Readable, onEnd);
  } else return false;
  return true;
}
