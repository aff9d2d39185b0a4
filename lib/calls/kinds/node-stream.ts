import { errorMonitor } from 'node:events';
import type { Readable, Writable } from 'node:stream';
import { field } from '../../circuit/failures/shapes.js';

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

/** Shadows a method without showing among the stream's keys. Returns what undoes that. */
function shadow<Name extends 'push' | 'read' | '_read'>(
  stream: Readable,
  name: Name,
  value: Readable[Name],
): () => void {
  const own = Reflect.getOwnPropertyDescriptor(stream, name);
  Reflect.defineProperty(stream, name, { value, configurable: true, writable: true });
  return () => {
    if (stream[name] !== value) return;
    if (own) Reflect.defineProperty(stream, name, own);
    else Reflect.deleteProperty(stream, name);
  };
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

/** Noted while the data flows, since a destination that fails is unpiped before the source hears. */
function noteDestinations(stream: unknown, destinations: Set<Writable>): void {
  const pipes = field(field(stream, '_readableState'), 'pipes');
  for (const destination of Array.isArray(pipes) ? (pipes as Writable[]) : []) {
    if (destinations.has(destination)) continue;
    destinations.add(destination);
    noteDestinations(destination, destinations);
  }
}

/** Node ends a stream with an error when its reader goes away too: a hang-up, a `break`, a full disk. */
function isReadersDoing(stream: Readable, error: unknown, destinations: Set<Writable>): boolean {
  const code = field(error, 'code');
  if (code === 'ERR_STREAM_PREMATURE_CLOSE') return true;
  if (code === 'ABORT_ERR') return field(field(error, 'cause'), 'name') !== 'TimeoutError';
  // A response is dropped by aborting its request, which then looks like a reset.
  if (field(field(stream, 'req'), 'aborted') === true) return true;
  return [...destinations].some(({ errored }) => errored === error);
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
  stream
    .on('pause', onPause.bind(undefined, true))
    .on('resume', onPause.bind(undefined, false))
    .once('close', restore);
}

/** Nothing here starts the flow or handles an error. */
export function watchNodeStream(stream: Readable, listener: StreamListener): void {
  const destinations = new Set<Writable>();
  const report = (error: unknown): void => {
    listener.ended(isReadersDoing(stream, error, destinations) ? undefined : error);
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
    listener.read(read, size);
  });
  const end = (error?: unknown): void => {
    restore();
    report(error ?? stream.errored);
  };
  stream
    .once(errorMonitor, end)
    .once('end', end)
    .once('close', end.bind(undefined, undefined))
    .on('resume', noteDestinations.bind(undefined, stream, destinations))
    .on('removeListener', listener.listenerLeft.bind(listener));
}
