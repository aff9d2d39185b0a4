import { isRefusal } from '../../errors/call-errors.js';
import { field, httpStatusOf } from './shapes.js';

const GRPC_CALLER_CODES = new Set<unknown>([
  1, // CANCELLED
  3, // INVALID_ARGUMENT
  5, // NOT_FOUND
  6, // ALREADY_EXISTS
  7, // PERMISSION_DENIED
  9, // FAILED_PRECONDITION
  10, // ABORTED
  11, // OUT_OF_RANGE
  16, // UNAUTHENTICATED
]);

function isGrpcCallerError(error: unknown): boolean {
  // A numeric code alone is not enough: database drivers and DOMException have them too.
  const isGrpc =
    typeof field(error, 'details') === 'string' || field(error, 'metadata') !== undefined;
  return isGrpc && GRPC_CALLER_CODES.has(field(error, 'code'));
}

/**
 * The default `isFailure`. Everything counts except what blames the caller: an HTTP 4xx other than
 * 408 and 429, gRPC's caller-side codes, and another circuit's refusal.
 */
export function isDependencyFailure(error: unknown): boolean {
  if (isRefusal(error) || isGrpcCallerError(error)) return false;
  const status = httpStatusOf(error);
  return status === undefined || status < 400 || status >= 500 || status === 408 || status === 429;
}
