import { HttpException } from '@nestjs/common';
import { field, fieldAt } from '../interop/fields.js';

/** What Nest's `RpcException`, `GrpcException` and `WsException` send to the client. */
export function payloadOf(error: unknown): unknown {
  const getError = field(error, 'getError');
  return typeof getError === 'function' ? getError.call(error) : undefined;
}

function isHttpStatus(value: unknown): value is number {
  return typeof value === 'number' && value >= 100 && value < 600;
}

/** The HTTP status in an error of Nest, an HTTP client or the AWS SDK, or in a `fetch` response. */
export function httpStatusOf(error: unknown): number | undefined {
  if (error instanceof HttpException) return error.getStatus();
  for (const holder of [field(error, 'response'), error]) {
    for (const name of ['status', 'statusCode']) {
      const status = field(holder, name);
      if (isHttpStatus(status)) return status;
    }
  }
  const status = fieldAt(error, '$metadata', 'httpStatusCode');
  return isHttpStatus(status) ? status : undefined;
}
