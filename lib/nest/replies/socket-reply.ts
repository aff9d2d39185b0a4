import { types } from 'node:util';
import { type ArgumentsHost, HttpException } from '@nestjs/common';

// Nest 11 brought both a base class for HttpException and the cause. An application on Nest 10
// does not expect a message to be sent back, with whatever its guards have added to it.
const NEST_SENDS_CAUSE = Object.getPrototypeOf(HttpException) !== Error;

interface SocketClient {
  readonly readyState?: unknown;
  send(data: string): unknown;
  emit(event: string, payload: unknown): unknown;
}

/** Not recursive, since the client decides how deep its message is. */
function holdsBinary(data: unknown): boolean {
  // A set's iteration takes in what is added on the way, each value once.
  const parts = new Set([data]);
  for (const part of parts) {
    if (typeof part !== 'object' || part === null) continue;
    if (ArrayBuffer.isView(part) || types.isAnyArrayBuffer(part) || part instanceof Blob) {
      return true;
    }
    for (const inner of Object.values(part)) parts.add(inner);
  }
  return false;
}

/** Tells the client which of its messages failed. As in Nest, an upload is not sent back. */
function causeOf(host: ArgumentsHost): object {
  const pattern = host.switchToWs().getPattern();
  const data = host.switchToWs().getData<unknown>();
  return holdsBinary(data) ? { pattern } : { pattern, data };
}

function send(client: SocketClient, data: object): void {
  // A plain WebSocket has no events of its own; Nest's adapter for it wraps them like this.
  if (typeof client.readyState === 'number') {
    client.send(JSON.stringify({ event: 'exception', data }));
  } else client.emit('exception', data);
}

/** Sends an `exception` event, with the `cause` that Nest's own would carry. */
export function replyOnSocket(payload: object, host: ArgumentsHost): void {
  const client = host.switchToWs().getClient<SocketClient>();
  try {
    send(client, NEST_SENDS_CAUSE ? { ...payload, cause: causeOf(host) } : payload);
  } catch {
    // The message is too deep to encode, or a guard has made it circular.
    send(client, payload);
  }
}
