import type { CircuitStateChange } from '../circuit/events/events.js';
import type { CircuitSnapshot } from '../circuit/state.js';

export interface KeyView extends Pick<CircuitSnapshot, 'state' | 'forced' | 'retryAfterMs'> {
  key: string;
  reason: string;
}

export interface CircuitView extends CircuitSnapshot {
  /** Why the circuit last opened or closed. */
  reason: string;
  /** Some of the keys that are open or half-open; `keys` counts them all. */
  openKeys: KeyView[];
}

/** One message of the event stream. Each is whole, so a client that misses some loses nothing. */
export interface Frame {
  at: number;
  control: boolean;
  circuits: CircuitView[];
  /** Newest first. */
  transitions: CircuitStateChange[];
}
