import type { CircuitState } from '../state.js';

interface EventOrigin {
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

export type Outcome = 'succeeded' | 'failed' | 'ignored';

export type CallEventDetail =
  | { type: 'call'; outcome: Outcome; durationMs: number; error?: unknown }
  | { type: 'refusal'; code: 'CIRCUIT_OPEN' | 'CIRCUIT_BUSY'; retryAfterMs: number }
  | { type: 'timeout'; timeoutMs: number }
  | { type: 'fallback'; error: unknown };

export type CircuitEvent =
  ({ type: 'state-change' } & CircuitStateChange) | (EventOrigin & CallEventDetail);
