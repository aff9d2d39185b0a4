import type { ServerResponse } from 'node:http';
import type { ExecutionContext } from '@nestjs/common';
import { DeadlineScope } from '../../calls/deadlines/deadline-scope.js';
import type { Environment } from '../../circuit/environment.js';
import { withoutStack } from '../../errors/call-errors.js';
import { ClientDisconnectedError } from '../../errors/deadline-errors.js';
import { field, fieldAt } from '../../interop/fields.js';
import { has } from '../../interop/shapes.js';

function replyOf(context: ExecutionContext): unknown {
  const type = context.getType<string>();
  if (type === 'http') return context.switchToHttp().getResponse();
  const graphql: unknown = type === 'graphql' && context.getArgByIndex(2);
  return fieldAt(graphql, 'req', 'res') ?? field(graphql, 'reply') ?? field(graphql, 'res');
}

/** Node's own, which Fastify wraps. Other transports have none. */
export function responseOf(context: ExecutionContext): ServerResponse | undefined {
  const reply = replyOf(context);
  const response = field(reply, 'raw') ?? reply;
  return has(response, 'writeHead') ? (response as ServerResponse) : undefined;
}

/** A deadline that ends if the client leaves. It stays open until the response is sent, past its handler. */
export function untilDisconnect(response: ServerResponse, environment: Environment): DeadlineScope {
  const controller = new AbortController();
  const scope = new DeadlineScope({ environment, signal: controller.signal });
  // The request's own `close` comes as soon as its body is read.
  const onClose = (): void => {
    response.off('close', onClose).off('finish', onClose);
    if (!response.writableEnded) {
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
