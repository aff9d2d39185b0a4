import type { ServerResponse } from 'node:http';
import type { ArgumentsHost } from '@nestjs/common';
import { muteErrors } from '../../interop/close.js';
import { field, fieldAt } from '../../interop/fields.js';
import { has } from '../../interop/shapes.js';

function replyOf(host: ArgumentsHost): unknown {
  const type = host.getType<string>();
  if (type === 'http') return host.switchToHttp().getResponse();
  const graphql: unknown = type === 'graphql' && host.getArgByIndex(2);
  return fieldAt(graphql, 'req', 'res') ?? field(graphql, 'reply') ?? field(graphql, 'res');
}

/** Node's own, which Fastify wraps. Other transports have none. */
export function responseOf(host: ArgumentsHost): ServerResponse | undefined {
  const reply = replyOf(host);
  const response = field(reply, 'raw') ?? reply;
  return has(response, 'writeHead') ? (response as ServerResponse) : undefined;
}

/**
 * For an error whose handler may go on writing. Returns whether it is too late for a reply: on Express
 * Nest would end half a response as if it were whole, and on Fastify it would end the process.
 */
export function breakOffIfBegun(host: ArgumentsHost): boolean {
  const response = responseOf(host);
  muteErrors(response);
  if (!response?.headersSent) return false;
  if (!response.writableEnded) response.destroy();
  return true;
}
