import type { ServerResponse } from 'node:http';
import { DeadlineScope } from '../../calls/deadlines/deadline-scope.js';
import type { Environment } from '../../circuit/environment.js';
import { withoutStack } from '../../errors/call-errors.js';
import { ClientDisconnectedError } from '../../errors/deadline-errors.js';
import { muteErrors } from '../../interop/close.js';

/** A deadline that ends if the client leaves. It stays open until the response is sent, past its handler. */
export function untilDisconnect(response: ServerResponse, environment: Environment): DeadlineScope {
  const controller = new AbortController();
  const scope = new DeadlineScope({ environment, signal: controller.signal });
  const sources: unknown[] = [];
  response.on('pipe', (source) => sources.push(source));
  // The request's own `close` comes as soon as its body is read.
  const onClose = (): void => {
    response.off('close', onClose).off('finish', onClose);
    if (!response.writableEnded) {
      // A bare `pipe()` hears no error, and any client could end the process by leaving.
      sources.forEach(muteErrors);
      controller.abort(withoutStack(() => new ClientDisconnectedError()));
    }
    scope.release();
  };
  scope.hold();
  const isOver = response.writableEnded || response.destroyed || response.socket?.destroyed;
  if (isOver) onClose();
  else response.on('close', onClose).on('finish', onClose);
  return scope;
}
