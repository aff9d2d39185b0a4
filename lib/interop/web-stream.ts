import type { StreamListener } from './node-stream.js';

interface Chunk {
  readonly done: boolean;
  readonly value?: unknown;
}

const ignore = (): void => undefined;

/** `fetch` frees the connection of a body that is dropped unread, but not once we have locked that. */
const dropped = new FinalizationRegistry<ReadableStreamDefaultReader>((reader) => {
  reader.cancel().catch(ignore);
});

function isOfBytes(stream: ReadableStream): boolean {
  try {
    stream.getReader({ mode: 'byob' }).releaseLock();
    return true;
  } catch {
    return false;
  }
}

/** A web stream shows its chunks only to its reader, so this reads it for another that takes its place. */
export class WebStreamRelay {
  readonly stream: ReadableStream;
  private readonly reader: ReadableStreamDefaultReader;
  private controller: ReadableStreamDefaultController | undefined;
  /** Not the stream's own queue, which would hide whether its reader is waiting. */
  private readonly ahead: Promise<Chunk>[] = [];
  private bytesAhead = 0;
  private isReading = false;
  private isOver = false;

  constructor(
    source: ReadableStream,
    private readonly listener: StreamListener,
    /** How many bytes to read before they are asked for. */
    private readonly readAhead: number,
  ) {
    const type = isOfBytes(source) ? 'bytes' : undefined;
    this.reader = source.getReader();
    const relayed = {
      type: type as undefined,
      start: (controller: ReadableStreamDefaultController) => (this.controller = controller),
      pull: this.pull.bind(this),
      cancel: this.cancel.bind(this),
    };
    this.stream = new ReadableStream(relayed, { highWaterMark: 0 });
    dropped.register(this.stream, this.reader);
    this.fill();
  }

  /** Its reader gets the error, and its source is cancelled. */
  fail(error: unknown): void {
    this.isOver = true;
    this.controller?.error(error);
    this.reader.cancel(error).catch(ignore);
  }

  private cancel(reason: unknown): Promise<void> {
    this.isOver = true;
    this.listener.ended(undefined);
    return this.reader.cancel(reason);
  }

  private async pull(controller: ReadableStreamDefaultController): Promise<void> {
    this.listener.paused(false);
    if (this.ahead.length === 0) this.read();
    const { done, value } = await (this.ahead.shift() as Promise<Chunk>);
    if (this.isOver) return;
    this.listener.paused(true);
    if (done) {
      controller.close();
      // A reader that brought its own buffer is not told otherwise.
      (controller as Partial<ReadableByteStreamController>).byobRequest?.respond(0);
      return;
    }
    this.bytesAhead -= sizeOf(value);
    controller.enqueue(value);
    this.fill();
  }

  private fill(): void {
    if (!this.isReading && !this.isOver && this.bytesAhead < this.readAhead) this.read();
  }

  private read(): void {
    const onChunk = (chunk: Chunk): Chunk => {
      if (this.isOver) return chunk;
      this.listener.flowed(chunk.done);
      if (chunk.done) return chunk;
      this.isReading = false;
      this.bytesAhead += sizeOf(chunk.value);
      this.fill();
      return chunk;
    };
    const onError = (error: unknown): never => {
      this.listener.ended(error);
      throw error;
    };
    this.isReading = true;
    this.listener.read(() => {
      const next = this.reader.read().then(onChunk, onError);
      next.catch(ignore);
      this.ahead.push(next);
    });
  }
}

/** A chunk of another kind is never read ahead of the next. */
function sizeOf(chunk: unknown): number {
  return ArrayBuffer.isView(chunk) ? Math.max(1, chunk.byteLength) : 2 ** 30;
}
