import type { CircuitStateChange } from '../circuit/events/events.js';
import type { CircuitSnapshot } from '../circuit/state.js';
import type { Stretch } from './timeline.js';

export interface KeyView extends Pick<
  CircuitSnapshot,
  'state' | 'forced' | 'retryAfterMs' | 'limit'
> {
  key: string;
  reason: string;
}

export interface CircuitView extends CircuitSnapshot {
  /** Why the circuit last opened or closed. */
  reason: string;
  /** Some of the keys that are open, half-open or limited; `keys` and `limitedKeys` count them all. */
  openKeys: KeyView[];
}

/** The seconds since a client's last frame. Its first frame has all five minutes. */
export interface HistoryUpdate {
  seconds: number;
  /** Only those with something to show for that time. */
  circuits: (Stretch & { name: string })[];
}

/** The present, which is the same for every client. */
export interface View {
  at: number;
  control: boolean;
  circuits: CircuitView[];
  /** Newest first. */
  transitions: CircuitStateChange[];
}

/** One message of the event stream. A client that misses some loses nothing. */
export interface Frame extends View {
  history: HistoryUpdate;
}
