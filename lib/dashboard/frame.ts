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

/** Options by name, each in words. */
export type OptionTexts = Readonly<Record<string, string>>;

export interface CircuitView extends CircuitSnapshot {
  /** Why the circuit last opened or closed. */
  reason: string;
  /** Some of the keys that are open, half-open or limited; `keys` and `limitedKeys` count them all. */
  openKeys: KeyView[];
  /** Where its options differ from `commonOptions`. An empty text is an option that it lacks. */
  options?: OptionTexts;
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
  /** The options that most circuits have, sent once for all of them. */
  commonOptions: OptionTexts;
  /** Newest first. */
  transitions: CircuitStateChange[];
}

/** One message of the event stream. A client that misses some loses nothing. */
export interface Frame extends View {
  history: HistoryUpdate;
}
