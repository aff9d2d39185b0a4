import type { Readable, Writable } from 'node:stream';
import { field, fieldAt, isCausedBy } from './fields.js';

const PREMATURE_CLOSE = 'ERR_STREAM_PREMATURE_CLOSE';

type Side = 'source' | 'reader';

/** Everything that the stream is piped to, through any number of stages. */
function destinationsOf(stream: unknown, found = new Set<Writable>()): Set<Writable> {
  const pipes = fieldAt(stream, '_readableState', 'pipes');
  for (const destination of Array.isArray(pipes) ? (pipes as Writable[]) : []) {
    if (!found.has(destination)) destinationsOf(destination, found.add(destination));
  }
  return found;
}

function isOpen(destination: Writable): boolean {
  // A response that waits behind another is not closed with its connection.
  const hasHungUp = fieldAt(destination, 'req', 'socket', 'destroyed') === true;
  return !destination.destroyed && !destination.writableEnded && !hasHungUp;
}

function callStack(): string {
  const limit = Error.stackTraceLimit;
  Reflect.set(Error, 'stackTraceLimit', 50);
  const holder: { stack?: unknown } = {};
  Error.captureStackTrace(holder);
  Reflect.set(Error, 'stackTraceLimit', limit);
  return String(holder.stack);
}

/**
 * Tells whether a stream's early end is its source's failure. The source and the reader call the
 * same `destroy()`, so it goes by whose code was running, and else by whether a reader is left waiting.
 */
export class StreamEnd {
  isIterated = false;
  /** The reader's latest `read()` gave nothing. */
  foundNoData = false;
  /** Noted while the data flows, since a destination that fails is unpiped before the source hears. */
  private readonly destinations = new Set<Writable>();
  /** `finished()` listens for `finish` on any stream, and `pipeline` and `for await` use it. */
  private readonly sourcesWaiters: number;
  private running: Side | undefined;
  private hasEnded = false;
  private destroyer: Side | undefined;
  private destroyStack = '';

  constructor(private readonly stream: Readable) {
    this.sourcesWaiters = stream.listenerCount('finish');
    if (stream.destroyed) this.destroyer = 'source';
  }

  /** Runs the stream's `_read`. If that throws, the source is still running when Node destroys it. */
  asSource(work: () => void): void {
    const { running } = this;
    this.running = 'source';
    work();
    this.running = running;
  }

  /** The source's failure, if it has one, once the stream is over. */
  failure(error: unknown): unknown {
    if (this.isReadersDoing(error)) return undefined;
    if (error && field(error, 'code') !== PREMATURE_CLOSE) return error;
    if (!this.isCutOff(Boolean(error))) return undefined;
    return error ?? Object.assign(new Error('Premature close'), { code: PREMATURE_CLOSE });
  }

  /** Runs the stream's `emit`, whose listeners of data are the reader's code. */
  emit(emit: () => unknown, event: unknown): unknown {
    const { running } = this;
    if (event === 'end') this.hasEnded = true;
    if (event === 'resume') this.noteDestinations();
    if (event === 'data' || event === 'readable') this.running = 'reader';
    try {
      return emit();
    } finally {
      this.running = running;
    }
  }

  noteDestroyer(): void {
    this.noteDestinations();
    this.destroyStack = callStack();
    // Where nothing can be written to the stream, it is the first stage of the reader's pipeline.
    const isByLaterStage =
      field(this.stream, 'writable') !== true && this.destroyStack.includes('streams/pipeline:');
    // The reader of `Readable.toWeb()` may give a reason, which becomes the stream's error.
    const isCancelled = /cancel \(node:internal\/webstreams\/adapters/.test(this.destroyStack);
    this.destroyer = this.running ?? (isByLaterStage || isCancelled ? 'reader' : undefined);
  }

  private noteDestinations(): void {
    for (const destination of destinationsOf(this.stream)) this.destinations.add(destination);
  }

  /** Node ends a stream with an error when its reader goes away too: a hang-up, a `break`, a full disk. */
  private isReadersDoing(error: unknown): boolean {
    if (field(error, 'code') === 'ABORT_ERR') {
      return !isCausedBy(error, (cause) => field(cause, 'name') === 'TimeoutError');
    }
    // A response is dropped by aborting its request, which then looks like a reset.
    if (fieldAt(this.stream, 'req', 'aborted') === true) return true;
    // got wraps the error that it is destroyed with.
    const isOfDestination = (cause: unknown): boolean =>
      [...this.destinations].some(({ errored }) => errored === cause);
    return this.destroyer === 'reader' || isCausedBy(error, isOfDestination);
  }

  /** For a stream that closed with no error, or with one that says no more. In doubt it was not. */
  private isCutOff(hasError: boolean): boolean {
    const { stream, destinations } = this;
    const isWhole = this.hasEnded || fieldAt(stream, '_readableState', 'ended') === true;
    // An HTTP response that breaks off has an error of its own.
    if (isWhole || 'httpVersion' in stream) return false;
    if (this.destroyer === 'source') return true;
    const waiters = stream.listenerCount('finish') - this.sourcesWaiters;
    if (destinations.size > 0) {
      const [all, piped] = [[...destinations], destinationsOf(stream)];
      // After a bare `pipe()`, a reader stops a parser by destroying its source, but not a response.
      const isAwaited = waiters > 0 || all.some((destination) => 'writeHead' in destination);
      return isAwaited && all.every((destination) => piped.has(destination) && isOpen(destination));
    }
    if (waiters < 1 || !(this.foundNoData || stream.readableFlowing === true)) return false;
    // With a loop as its only reader, the error can only have come from an earlier stage.
    if (hasError) return this.isIterated && waiters === 1;
    // A listener may have heard that the reader's own client hung up, or that its signal aborted.
    return !/node:events|event_target|\.emit /.test(this.destroyStack);
  }
}
