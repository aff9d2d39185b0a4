import type { CircuitLimit } from '../state.js';

/** With no refusal for this long, limiting is over. Any less, and the log would flap. */
export const CALM_MS = 5000;

/**
 * How a call ceased to wait for the dependency: it has `ended`, its stream has `flowed`, it was
 * `suspended` before it asked anything, or it is `exempt` because it is meant to be slow.
 */
export type Stop = 'ended' | 'flowed' | 'suspended' | 'exempt';

/** One call's time in flight, as a limit measures it. */
export interface Sample {
  readonly isInFlight: boolean;
  stop(how: Stop): void;
}

/**
 * Works out, from arrivals and samples, how many calls a closed circuit should let through. It sets
 * no timer and tells no operator: `Limiter` enforces it.
 */
export interface Limit {
  /** It holds calls to some figure, though it may not have refused any. */
  readonly isActive: boolean;
  /** The latest calls have all failed, so a retry would only add to the load. */
  readonly isFailing: boolean;
  readonly figures: CircuitLimit | undefined;
  readonly refusedAt: number;
  /** Of the recent answers. */
  readonly latency: number | undefined;
  /** After this many milliseconds, it gives up on a call. */
  readonly patience: number;
  listener: { lifted(limit: Limit, reason: string): void } | undefined;
  /** Comes before each decision. Says why the circuit should open, if the dependency hangs. */
  checkForHang(): string | undefined;
  /** A call is offered, whether or not it passes. */
  arrived(): void;
  /** Asked once for each call, so it may spend what the call needs. */
  admits(): boolean;
  start(): Sample;
  /** Whether this failure, of a call that has stopped, was our own doing. */
  wasStalled(sample: Sample, cause: unknown): boolean;
}
