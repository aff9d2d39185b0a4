import { HttpException, HttpStatus } from '@nestjs/common';

// Registered, so that the ES module and CommonJS builds recognise each other's refusals.
const REFUSAL = Symbol.for('nestjs-circuit-breaker.refusal');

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
  readonly retryAfterMs: number = 1000;

  constructor(readonly circuit: string) {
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
export type CallError = RefusalError | CircuitTimeoutError;

for (const { prototype } of [CircuitOpenError, CircuitBusyError]) {
  Object.defineProperty(prototype, REFUSAL, { value: true });
}

export function isRefusal(error: unknown): error is RefusalError {
  return typeof error === 'object' && error !== null && REFUSAL in error;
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
