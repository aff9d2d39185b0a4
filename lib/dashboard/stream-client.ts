import type { ServerResponse } from 'node:http';
import { Http2ServerResponse } from 'node:http2';
import type { Writable } from 'node:stream';
import { closeSession } from './close-session.js';

export type RawResponse = ServerResponse | Http2ServerResponse;

/** One reader of the event stream, alike over HTTP/1.1 and HTTP/2. */
export class StreamClient {
  /** An HTTP/2 response does not tell whether it is closed or full. Its stream does. */
  private readonly output: Writable;

  constructor(private readonly response: RawResponse) {
    this.output = response instanceof Http2ServerResponse ? response.stream : response;
  }

  get isGone(): boolean {
    const { output, response } = this;
    // A pipelined response that still waits for its turn is not told when the socket closes.
    // Node's stream helpers take the socket off a request that they destroy.
    const socket = response.req.socket as Writable | null;
    return output.destroyed || output.closed || socket?.destroyed === true;
  }

  get isStalled(): boolean {
    return this.output.writableNeedDrain;
  }

  /** Sends the headers, and says whether anyone is there to read more. */
  open(): boolean {
    const { response } = this;
    this.forgoKeepAlive();
    response.writeHead(200, {
      'Content-Type': 'text/event-stream; charset=utf-8',
      // These two keep compression middleware and nginx from buffering.
      'Cache-Control': 'no-store, no-transform',
      'X-Accel-Buffering': 'no',
    });
    // The client may have left while the guards ran.
    const isReading = response.req.method !== 'HEAD' && !this.isGone;
    if (!isReading) response.end();
    return isReading;
  }

  onClose(listener: () => void): void {
    this.output.on('close', listener);
  }

  write(message: string): void {
    (this.response as Writable).write(message);
  }

  /** Does not wait for a client that has yet to take what it was sent. */
  end(): void {
    if (this.output.writableLength > 0) this.output.destroy();
    else this.response.end();
  }

  /** Closes the connection once it has no more to answer, so that it cannot hold up the server's close. */
  releaseConnection(): void {
    if (this.response instanceof Http2ServerResponse) closeSession(this.response.stream.session);
    else this.forgoKeepAlive();
  }

  /** HTTP/1.1 has to say so in the headers. */
  private forgoKeepAlive(): void {
    if (!(this.response instanceof Http2ServerResponse)) this.response.shouldKeepAlive = false;
  }
}
