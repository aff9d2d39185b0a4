import type { CircuitLimit, CircuitState } from '../state.js';

export interface EventOrigin {
  /** The circuit's name. */
  name: string;
  /** Present when the event concerns one key of the circuit. */
  key?: string;
  /** Milliseconds since 1970, or your scheduler's time if you gave one. */
  at: number;
}

export interface CircuitStateChange extends EventOrigin {
  from: CircuitState;
  to: CircuitState;
  /** A sentence for people. Its wording may change. */
  reason: string;
}

/** `Policy.Adaptive` began to refuse calls while closed, or ceased to. */
export interface CircuitLimitChange extends EventOrigin {
  /** As limiting began. Absent when it has ended. */
  limit?: CircuitLimit;
  /** A sentence for people. Its wording may change. */
  reason: string;
}

/** A failed attempt that will be tried again, or that would have been but for the circuit. */
export interface CircuitRetry extends EventOrigin {
  /** The attempt that failed, from 1. */
  attempt: number;
  /** Its error, or the value that `isFailureResult` flagged. */
  error: unknown;
  /** The wait before the next attempt. Absent when it is `denied`. */
  delayMs?: number;
  /** The retry budget is spent, or the circuit is open, probing, ramping up or limiting. */
  denied?: 'budget' | 'circuit';
}

export type Outcome = 'succeeded' | 'failed' | 'ignored';

export type CallEventDetail =
  | {
      type: 'call';
      outcome: Outcome;
      /** A call inside or around this one has its outcome counted, so totals and metrics leave it out. */
      nested?: true;
      durationMs: number;
      error?: unknown;
      /** From 1, where the call has `retry`. */
      attempt?: number;
      /** The time in the queue, if any, which is no part of `durationMs`. */
      queuedMs?: number;
    }
  | {
      type: 'refusal';
      code: 'CIRCUIT_OPEN' | 'CIRCUIT_BUSY';
      retryAfterMs: number;
      limit?: CircuitLimit;
      /** The time in the queue, if any. */
      queuedMs?: number;
    }
  | { type: 'timeout'; timeoutMs: number }
  | { type: 'fallback'; error: unknown };

export type CircuitEvent =
  ({ type: 'state-change' } & CircuitStateChange) | (EventOrigin & CallEventDetail);

/** Limit changes and retries stay out of `CircuitEvent`, where a new member would break users' exhaustive switches. */
export type AnyEvent =
  | CircuitEvent
  | ({ type: 'limit-change' } & CircuitLimitChange)
  | ({ type: 'retry' } & CircuitRetry);
