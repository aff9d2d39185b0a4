import { finished, type Readable } from 'node:stream';
import { isNodeStream } from '../kinds/shapes.js';
import { findStreams } from './find-streams.js';

/** Refusals come in floods, so each looks at no more than this many values. */
const MOST_VALUES = 1000;

/** One listener on a stream for all the calls that were given it, as Node warns at the eleventh. */
const watchers = new WeakMap<object, Set<StreamErrors>>();

function tell(this: object, error: unknown): void {
  if (error) for (const { onError } of watchers.get(this) ?? []) onError?.(error);
}

function listenTo(stream: object): void {
  if (isNodeStream(stream)) {
    if (!stream.listeners('error').includes(tell)) stream.on('error', tell);
  } else if (stream instanceof ReadableStream && !watchers.has(stream)) {
    finished(stream as unknown as Readable, tell.bind(stream));
  }
}

/**
 * Hears the errors of a call's stream arguments while its method has not run, and for good if it
 * never does. The method would have been listening, and an error that nobody hears ends the process.
 */
export class StreamErrors {
  onError: ((error: unknown) => void) | undefined = undefined;

  private constructor(readonly streams: readonly object[]) {}

  static of(args: readonly unknown[]): StreamErrors | undefined {
    const streams = findStreams(args, MOST_VALUES);
    if (streams.length === 0) return undefined;
    for (const stream of streams) {
      listenTo(stream);
      if (!watchers.has(stream)) watchers.set(stream, new Set());
    }
    return new StreamErrors(streams);
  }

  watch(onError: (error: unknown) => void): void {
    this.onError = onError;
    for (const stream of this.streams) watchers.get(stream)?.add(this);
  }

  unwatch(): void {
    for (const stream of this.streams) watchers.get(stream)?.delete(this);
  }

  /** The method runs after all, and finds its streams as they were given. */
  handOver(): void {
    for (const stream of this.streams) {
      if (isNodeStream(stream) && watchers.get(stream)?.size === 0) stream.off('error', tell);
    }
  }
}
