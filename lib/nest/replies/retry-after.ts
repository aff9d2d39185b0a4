import type { ArgumentsHost } from '@nestjs/common';
import { isRefusal } from '../../errors/call-errors.js';

/** Express's response, Fastify's reply, or the raw response that Fastify hands to middleware. */
interface HttpResponse {
  readonly raw?: HttpResponse;
  readonly headersSent?: boolean;
  header?(name: string, value: string): unknown;
  setHeader?(name: string, value: string): unknown;
}

/**
 * Sets `Retry-After` for a circuit's refusal. Call it in your own exception filter, or in a
 * subclass of `SentryGlobalFilter`, before replying. It does nothing for any other error, outside
 * HTTP, or once the headers are sent.
 */
export function setRetryAfter(exception: unknown, host: ArgumentsHost): void {
  if (!isRefusal(exception) || host.getType() !== 'http') return;
  const response = host.switchToHttp().getResponse<HttpResponse>();
  if ((response.raw ?? response).headersSent) return;
  const seconds = String(Math.max(1, Math.ceil(exception.retryAfterMs / 1000)));
  (response.header ?? response.setHeader)?.call(response, 'Retry-After', seconds);
}
