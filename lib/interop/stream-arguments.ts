import { type Duplex, finished, type Readable } from 'node:stream';
import { findStreams } from './find-streams.js';
import { isNodeStream } from './shapes.js';

/** Refusals come in floods, so each looks at no more than this many values. */
const MOST_VALUES = 1000;

/** One listener on a stream for all the calls that were given it, as Node warns at the eleventh. */
const watchers = new WeakMap<object, Set<StreamArguments>>();
const paused = new WeakSet<Readable>();

function tell(this: object, error: unknown): void {
  if (error) for (const { onError } of watchers.get(this) ?? []) onError?.(error);
}

function listenTo(stream: object): void {
  if (isNodeStream(stream)) {
    if (!stream.listeners('error').includes(tell)) stream.on('error', tell);
  } else if (stream instanceof ReadableStream && !watchers.has(stream)) {
    finished(stream as unknown as Readable, tell.bind(stream));
  }
  if (!watchers.has(stream)) watchers.set(stream, new Set());
}

/** A stream that objects are written to may be a logger, which loses nothing of the call's by flowing. */
function isUnread(stream: object): stream is Readable {
  if (!isNodeStream(stream)) return false;
  const { readableDidRead, writableObjectMode } = stream as Partial<Duplex>;
  return readableDidRead === false && writableObjectMode !== true;
}

/**
 * Node drains a child process's output when it exits. A real reader is never held up, since it may
 * be the call that this one waits for.
 */
function keepData(this: Readable): void {
  if (this.listenerCount('data') === 0) paused.add(this.pause());
}

/**
 * Stands in for a method that has not run, towards the streams among its arguments. Undecorated, it
 * would have been hearing their errors, which else end the process, and reading from their first chunk.
 */
export class StreamArguments {
  private static readonly none = new StreamArguments([]);
  onError: ((error: unknown) => void) | undefined = undefined;
  private unread: readonly Readable[] = [];

  private constructor(private readonly streams: readonly object[]) {
    streams.forEach(listenTo);
  }

  static of(args: readonly unknown[]): StreamArguments {
    const streams = findStreams(args, MOST_VALUES);
    return streams.length > 0 ? new StreamArguments(streams) : this.none;
  }

  get haveLostData(): boolean {
    return this.unread.some((stream) => stream.readableDidRead);
  }

  /** For as long as the call is queued. */
  watch(onError: (error: unknown) => void): void {
    if (this.streams.length === 0) return;
    this.onError = onError;
    this.unread = this.streams.filter(isUnread);
    for (const stream of this.streams) watchers.get(stream)?.add(this);
    for (const stream of this.unread) stream.off('resume', keepData).on('resume', keepData);
  }

  /** A paused stream flows again on the next tick, by when the method has started. */
  unwatch(): void {
    for (const stream of this.streams) watchers.get(stream)?.delete(this);
    for (const stream of this.unread) {
      stream.off('resume', keepData);
      if (paused.delete(stream)) stream.resume();
    }
  }

  /** The method runs after all, and finds its streams as they were given. */
  handOver(): void {
    for (const stream of this.streams) {
      if (isNodeStream(stream) && watchers.get(stream)?.size === 0) stream.off('error', tell);
    }
  }
}
