import { errorMonitor } from 'node:events';
import type { Readable } from 'node:stream';
import { shadow } from './shadow.js';
import { StreamEnd } from './stream-end.js';

export interface StreamListener {
  /** The source has given its first chunk, or its end. */
  flowed(): void;
  /** With no error where the stream ended, or its reader left or failed. */
  ended(error: unknown): void;
  /** Runs the source's own `_read`. */
  read(read: (size: number) => void, size: number): void;
  listenerLeft(): void;
}

export function isBeingRead(stream: Readable): boolean {
  return (
    stream.readableFlowing === true ||
    stream.listenerCount('data') + stream.listenerCount('readable') > 0
  );
}

/** Listening for `data` would start the flow, so the first chunk is seen as the source pushes it. */
function onFirstPush(stream: Readable, listener: StreamListener): void {
  const push = stream.push.bind(stream);
  const restore = shadow(stream, 'push', (chunk, encoding) => {
    restore();
    listener.flowed();
    return push(chunk, encoding);
  });
}

/** Tells when the stream has given its reader something, and when the reader is back for more. */
export function watchPauses(stream: Readable, onPause: (isPaused: boolean) => void): void {
  const read = stream.read.bind(stream);
  const restore = shadow(stream, 'read', (size): unknown => {
    const chunk: unknown = read(size);
    // Node's own `read(0)` only fills the buffer.
    if (size !== 0) {
      onPause(
        chunk !== null ||
          (stream.readableFlowing === false && stream.listenerCount('readable') === 0),
      );
    }
    return chunk;
  });
  stream.on('pause', onPause.bind(undefined, true)).on('resume', onPause.bind(undefined, false));
  // First, since this shadow lies over that of `watchNodeStream`.
  for (const event of [errorMonitor, 'end', 'close']) stream.prependOnceListener(event, restore);
}

/** Nothing here starts the flow or handles an error. */
export function watchNodeStream(stream: Readable, listener: StreamListener): void {
  const ending = new StreamEnd(stream);
  const report = (error: unknown): void => {
    listener.ended(ending.failure(error));
  };
  if (stream.readableDidRead || stream.readableLength > 0 || stream.readableEnded) {
    listener.flowed();
  } else onFirstPush(stream, listener);
  if (stream.destroyed || stream.readableEnded) {
    report(stream.errored);
    return;
  }
  const read = stream._read.bind(stream);
  const restore = shadow(stream, '_read', (size) => {
    ending.asSource(() => {
      listener.read(read, size);
    });
  });
  const end = (error?: unknown): void => {
    restore();
    report(error ?? stream.errored);
  };
  stream
    .once(errorMonitor, end)
    .once('end', end)
    .once('close', end.bind(undefined, undefined))
    .on('removeListener', listener.listenerLeft.bind(listener));
}
