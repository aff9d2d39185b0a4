import { type ArgumentsHost, Catch, type ExceptionFilter } from '@nestjs/common';
import { BaseExceptionFilter, type HttpAdapterHost } from '@nestjs/core';
import { throwError } from 'rxjs';
import {
  CircuitBusyError,
  type CircuitError,
  CircuitOpenError,
  CircuitTimeoutError,
  isRefusal,
  withoutStack,
} from '../../errors/call-errors.js';
import { DeadlineExceededError } from '../../errors/deadline-errors.js';
import { field } from '../../interop/fields.js';
import { breakOffIfBegun } from './response.js';
import { setRetryAfter } from './retry-after.js';
import { replyOnSocket } from './socket-reply.js';

type OurError = CircuitError | DeadlineExceededError;

const GRPC_DEADLINE_EXCEEDED = 4;
const GRPC_UNAVAILABLE = 14;

function detailsOf(error: OurError): Record<string, unknown> {
  const details = { statusCode: error.getStatus(), code: error.code };
  return isRefusal(error) ? { ...details, retryAfterMs: error.retryAfterMs } : details;
}

function payloadOf(error: OurError): Record<string, unknown> {
  return { status: 'error', message: error.message, ...detailsOf(error) };
}

function rpcPayloadOf(error: OurError, host: ArgumentsHost): Record<string, unknown> {
  const isGrpc = typeof field(host.switchToRpc().getContext(), 'getMap') === 'function';
  if (!isGrpc) return payloadOf(error);
  // gRPC carries only its own numeric codes.
  return {
    code: isRefusal(error) ? GRPC_UNAVAILABLE : GRPC_DEADLINE_EXCEEDED,
    message: `${error.code}: ${error.message}`,
  };
}

/** Tells clients of every transport the error's code, and how long to wait. */
@Catch(CircuitOpenError, CircuitBusyError, CircuitTimeoutError, DeadlineExceededError)
export class CircuitExceptionFilter implements ExceptionFilter<OurError> {
  constructor(private readonly adapterHost?: HttpAdapterHost) {}

  catch(error: OurError, host: ArgumentsHost): unknown {
    switch (host.getType<string>()) {
      case 'http':
        if (breakOffIfBegun(host)) return undefined;
        setRetryAfter(error, host);
        new BaseExceptionFilter(this.adapterHost?.httpAdapter).catch(error, host);
        return undefined;
      case 'ws':
        replyOnSocket(payloadOf(error), host);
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
}
