import { HttpException, HttpStatus } from '@nestjs/common';
import { keepNames } from './names.js';

// Registered, so that the ES module and CommonJS builds recognise each other's errors.
const REFUSAL = Symbol.for('nestjs-circuit-breaker.refusal');
const TIMEOUT = Symbol.for('nestjs-circuit-breaker.timeout');

// The messages reach clients, so they never name the circuit.
const UNAVAILABLE = 'Service temporarily unavailable';

/** The circuit is open, has no free probe slot, or is ramping up. The method did not run. */
export class CircuitOpenError extends HttpException {
  readonly code = 'CIRCUIT_OPEN';

  constructor(
    readonly circuit: string,
    readonly retryAfterMs: number,
  ) {
    const statusCode = HttpStatus.SERVICE_UNAVAILABLE;
    super({ statusCode, message: UNAVAILABLE, code: 'CIRCUIT_OPEN' }, statusCode);
  }
}

/** `maxConcurrent` calls are already running, or an adaptive limit is reached. The method did not run. */
export class CircuitBusyError extends HttpException {
  readonly code = 'CIRCUIT_BUSY';

  constructor(
    readonly circuit: string,
    readonly retryAfterMs = 1000,
  ) {
    const statusCode = HttpStatus.SERVICE_UNAVAILABLE;
    super({ statusCode, message: UNAVAILABLE, code: 'CIRCUIT_BUSY' }, statusCode);
  }
}

/** The call outlasted `timeout`. The work behind it may still be running. */
export class CircuitTimeoutError extends HttpException {
  readonly code = 'CIRCUIT_TIMEOUT';

  constructor(
    readonly circuit: string,
    readonly timeoutMs: number,
  ) {
    const statusCode = HttpStatus.GATEWAY_TIMEOUT;
    super({ statusCode, message: 'A dependency timed out', code: 'CIRCUIT_TIMEOUT' }, statusCode);
  }
}

export type RefusalError = CircuitOpenError | CircuitBusyError;
/** What a circuit throws in place of a call's own result. `code` tells them apart. */
export type CircuitError = CircuitOpenError | CircuitBusyError | CircuitTimeoutError;

keepNames({ CircuitOpenError, CircuitBusyError, CircuitTimeoutError });

for (const { prototype } of [CircuitOpenError, CircuitBusyError]) {
  Object.defineProperty(prototype, REFUSAL, { value: true });
}
Object.defineProperty(CircuitTimeoutError.prototype, TIMEOUT, { value: true });

export function isRefusal(error: unknown): error is RefusalError {
  return typeof error === 'object' && error !== null && REFUSAL in error;
}

/** Whether a circuit refused the call or timed it out. `false` for a `CircuitConfigError`. */
export function isCircuitError(error: unknown): error is CircuitError {
  return typeof error === 'object' && error !== null && (REFUSAL in error || TIMEOUT in error);
}

/** Capturing a stack is most of a refusal's cost, and an outage makes refusals by the million. */
export function withoutStack<T>(create: () => T): T {
  const limit = Error.stackTraceLimit;
  try {
    Error.stackTraceLimit = 0;
  } catch {
    // Frozen, as under --frozen-intrinsics.
    return create();
  }
  try {
    return create();
  } finally {
    Error.stackTraceLimit = limit;
  }
}
