import { HttpException, HttpStatus } from '@nestjs/common';
import { keepNames } from './names.js';

/** nginx's status for it, which access logs and dashboards know. */
const CLIENT_CLOSED_REQUEST = 499;

/** A deadline has passed. Work that had started may still be running. */
export class DeadlineExceededError extends HttpException {
  readonly code = 'DEADLINE_EXCEEDED';

  /** `timeoutMs` is the whole length of the deadline. */
  constructor(readonly timeoutMs: number) {
    const statusCode = HttpStatus.GATEWAY_TIMEOUT;
    super(
      { statusCode, message: 'The deadline was exceeded', code: 'DEADLINE_EXCEEDED' },
      statusCode,
    );
  }
}

/** An `HttpException`, so that Nest does not log it as a crash. */
export class ClientDisconnectedError extends HttpException {
  readonly code = 'CLIENT_DISCONNECTED';

  constructor() {
    const statusCode = CLIENT_CLOSED_REQUEST;
    super(
      { statusCode, message: 'The client disconnected', code: 'CLIENT_DISCONNECTED' },
      statusCode,
    );
  }
}

export function isDeadlineError(error: unknown): error is HttpException {
  return error instanceof DeadlineExceededError || error instanceof ClientDisconnectedError;
}

keepNames({ DeadlineExceededError, ClientDisconnectedError });
