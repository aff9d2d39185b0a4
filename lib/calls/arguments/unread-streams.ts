import type { Duplex, Readable } from 'node:stream';
import { isNodeStream } from '../kinds/shapes.js';

/** A stream that objects are written to may be a logger, which loses nothing of the call's by flowing. */
function isUnread(stream: object): stream is Readable {
  if (!isNodeStream(stream)) return false;
  const { readableDidRead, writableObjectMode } = stream as Partial<Duplex>;
  return readableDidRead === false && writableObjectMode !== true;
}

const paused = new WeakSet<Readable>();

/**
 * Node drains a child process's output when it exits. A real reader is never held up, since it may
 * be the call that this one waits for.
 */
function keepData(this: Readable): void {
  if (this.listenerCount('data') === 0) paused.add(this.pause());
}

/**
 * The streams that a queued call was given whole. Undecorated, its method would have been reading
 * them before their first chunk.
 */
export class UnreadStreams {
  private constructor(private readonly streams: readonly Readable[]) {
    for (const stream of streams) stream.off('resume', keepData).on('resume', keepData);
  }

  static among(streams: readonly object[]): UnreadStreams | undefined {
    const unread = streams.filter(isUnread);
    return unread.length > 0 ? new UnreadStreams(unread) : undefined;
  }

  get haveLostData(): boolean {
    return this.streams.some((stream) => stream.readableDidRead);
  }

  /** A paused stream flows again on the next tick, by when the method has started. */
  release(): void {
    for (const stream of this.streams) {
      stream.off('resume', keepData);
      if (paused.delete(stream)) stream.resume();
    }
  }
}
