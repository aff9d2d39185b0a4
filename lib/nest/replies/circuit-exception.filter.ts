import { type ArgumentsHost, Catch, type ExceptionFilter } from '@nestjs/common';
import { BaseExceptionFilter, type HttpAdapterHost } from '@nestjs/core';
import { throwError } from 'rxjs';
import { field } from '../../circuit/failures/shapes.js';
import {
  type CallError,
  CircuitBusyError,
  CircuitOpenError,
  CircuitTimeoutError,
  isRefusal,
  withoutStack,
} from '../../errors/call-errors.js';

const GRPC_DEADLINE_EXCEEDED = 4;
const GRPC_UNAVAILABLE = 14;

interface HttpResponse {
  readonly headersSent?: boolean;
  header?(name: string, value: string): unknown;
  setHeader?(name: string, value: string): unknown;
}

interface SocketClient {
  readonly readyState?: unknown;
  send(data: string): unknown;
  emit(event: string, payload: unknown): unknown;
}

function detailsOf(error: CallError): Record<string, unknown> {
  const details = { statusCode: error.getStatus(), code: error.code };
  return isRefusal(error) ? { ...details, retryAfterMs: error.retryAfterMs } : details;
}

function payloadOf(error: CallError): Record<string, unknown> {
  return { status: 'error', message: error.message, ...detailsOf(error) };
}

function rpcPayloadOf(error: CallError, host: ArgumentsHost): Record<string, unknown> {
  const isGrpc = typeof field(host.switchToRpc().getContext(), 'getMap') === 'function';
  if (!isGrpc) return payloadOf(error);
  // gRPC carries only its own numeric codes.
  return {
    code: isRefusal(error) ? GRPC_UNAVAILABLE : GRPC_DEADLINE_EXCEEDED,
    message: `${error.code}: ${error.message}`,
  };
}

function replyOnSocket(error: CallError, client: SocketClient): void {
  const data = payloadOf(error);
  // A plain WebSocket has no events of its own; Nest's adapter for it wraps them like this.
  if (typeof client.readyState === 'number') {
    client.send(JSON.stringify({ event: 'exception', data }));
  } else client.emit('exception', data);
}

/** Tells clients of every transport the error's code, and how long to wait. */
@Catch(CircuitOpenError, CircuitBusyError, CircuitTimeoutError)
export class CircuitExceptionFilter implements ExceptionFilter<CallError> {
  constructor(private readonly adapterHost?: HttpAdapterHost) {}

  catch(error: CallError, host: ArgumentsHost): unknown {
    switch (host.getType<string>()) {
      case 'http':
        this.replyOverHttp(error, host);
        return undefined;
      case 'ws':
        replyOnSocket(error, host.switchToWs().getClient());
        return undefined;
      case 'rpc':
        return throwError(() => rpcPayloadOf(error, host));
      case 'graphql':
        // Not an HttpException, whose code the Apollo driver would replace.
        throw withoutStack(() =>
          Object.assign(new Error(error.message), { extensions: detailsOf(error) }),
        );
      default:
        throw error;
    }
  }

  private replyOverHttp(error: CallError, host: ArgumentsHost): void {
    const response = host.switchToHttp().getResponse<HttpResponse>();
    if (isRefusal(error) && !response.headersSent) {
      const seconds = String(Math.max(1, Math.ceil(error.retryAfterMs / 1000)));
      // Fastify hands middleware the raw response, which its adapter cannot set a header on.
      (response.header ?? response.setHeader)?.call(response, 'Retry-After', seconds);
    }
    new BaseExceptionFilter(this.adapterHost?.httpAdapter).catch(error, host);
  }
}
