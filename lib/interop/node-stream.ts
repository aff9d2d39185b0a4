import { errorMonitor } from 'node:events';
import type { Readable } from 'node:stream';
import { fieldAt } from './fields.js';
import { StreamEnd } from './stream-end.js';

export interface StreamListener {
  /** It is told of each chunk, and not only of the first. */
  readonly wantsEveryChunk: boolean;
  /** The source has given a chunk, or its end. */
  flowed(isEnd: boolean): void;
  /** The stream has given its reader something, or the reader is back for more. */
  paused(isPaused: boolean): void;
  /** With no error where the stream ended, or its reader left or failed. */
  ended(error: unknown): void;
  /** Runs the source's own `_read`. */
  read(read: () => void): void;
  listenerLeft(): void;
}

export function isBeingRead(stream: Readable): boolean {
  return (
    stream.readableFlowing === true ||
    stream.listenerCount('data') + stream.listenerCount('readable') > 0
  );
}

/** Its reader has taken all that it had, and waits for its source. */
export function isStarved(stream: unknown): boolean {
  if (fieldAt(stream, '_readableState', 'ended') !== false) return false;
  const readable = stream as Readable;
  return !readable.destroyed && readable.readableLength === 0 && isBeingRead(readable);
}

/** Surrounds a method without showing among the stream's keys. Returns what undoes that. */
function intercept(
  stream: Readable,
  name: PropertyKey,
  around: (run: () => unknown, first: unknown) => unknown,
): () => void {
  const method: unknown = Reflect.get(stream, name);
  const own = Reflect.getOwnPropertyDescriptor(stream, name);
  const value = (...args: unknown[]): unknown =>
    around(() => Reflect.apply(method as () => unknown, stream, args), args[0]);
  // The streams of older libraries lack some.
  if (typeof method === 'function') {
    Reflect.defineProperty(stream, name, { value, configurable: true, writable: true });
  }
  return () => {
    if (Reflect.get(stream, name) !== value) return;
    if (own) Reflect.defineProperty(stream, name, own);
    else Reflect.deleteProperty(stream, name);
  };
}

/** Nothing here starts the flow or handles an error. */
export function watchNodeStream(stream: Readable, listener: StreamListener): void {
  const ending = new StreamEnd(stream);
  const hasFlowed = stream.readableDidRead || stream.readableLength > 0 || stream.readableEnded;
  const isWhole = !stream.destroyed && fieldAt(stream, '_readableState', 'ended') === true;
  if (hasFlowed || (isWhole && listener.wantsEveryChunk)) listener.flowed(isWhole);
  if (stream.destroyed || stream.readableEnded) {
    listener.ended(ending.failure(stream.errored));
    return;
  }
  const restores = [
    intercept(stream, 'emit', (emit, event) => {
      if (event === 'pause' || event === 'resume') listener.paused(event === 'pause');
      return ending.emit(emit, event);
    }),
    intercept(stream, 'read', (read, size) => {
      const chunk = read();
      // Node's own `read(0)` only fills the buffer.
      if (size === 0) return chunk;
      const isHeld = stream.readableFlowing === false && stream.listenerCount('readable') === 0;
      ending.foundNoData = chunk === null;
      listener.paused(chunk !== null || isHeld);
      return chunk;
    }),
    intercept(stream, '_read', (read) => {
      ending.asSource(listener.read.bind(listener, read));
    }),
    intercept(stream, 'destroy', (destroy) => {
      if (!stream.destroyed) ending.noteDestroyer();
      return destroy();
    }),
    intercept(stream, Symbol.asyncIterator, (iterate) => {
      ending.isIterated = true;
      return iterate();
    }),
  ];
  if (!hasFlowed || listener.wantsEveryChunk) {
    // Listening for `data` would start the flow, so chunks are seen as the source pushes them.
    const restore = intercept(stream, 'push', (push, chunk) => {
      if (!listener.wantsEveryChunk) restore();
      listener.flowed(chunk === null && !stream.destroyed);
      return push();
    });
    restores.push(restore);
  }
  const end = (error?: unknown): void => {
    for (const restore of restores) restore();
    listener.ended(ending.failure(error ?? stream.errored));
  };
  stream
    .once(errorMonitor, end)
    .once('end', end)
    .once('close', end.bind(undefined, undefined))
    .on('removeListener', listener.listenerLeft.bind(listener));
}
