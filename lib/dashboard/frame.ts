import type { CircuitStateChange } from '../circuit/events/events.js';
import type { CircuitSnapshot } from '../circuit/state.js';
import type { Condition } from './condition.js';
import type { Percentiles } from './histogram.js';
import type { Stretch } from './timeline.js';

/** A stay in one condition. Times are milliseconds since 1970, or the scheduler's if there is one. */
export interface Period {
  condition: Condition;
  since: number;
}

export interface Status extends Period {
  /** What began the incident that is under way. The text is for people, and its wording may change. */
  firstCause?: { at: number; text: string };
}

/** One circuit's trouble, its keys' included, until it has been healthy for 30 s. */
export interface Incident {
  name: string;
  /** The first cause. */
  cause: string;
  /** Oldest first, and at most eight. The last is `healthy` once the incident has ended. */
  periods: Period[];
  openings: number;
  failedProbes: number;
  latestError?: string;
  /** The latest five that were in trouble, each cut to 60 characters. */
  keys?: string[];
}

/**
 * The calls that ended or were refused in the last ten seconds. Each retry is a call. Latency is the
 * time to the first answer, error or timeout, with no wait in a queue. Beyond 200 calls a second it
 * is taken from a sample.
 */
export interface RecentCalls extends Partial<Percentiles> {
  perSecond: number;
  failedPercent: number;
  refusedPercent: number;
  /** These are among the failed and the refused, unless a circuit inside this one refused them. */
  fallbackPercent: number;
}

export interface KeyView
  extends Status, Pick<CircuitSnapshot, 'state' | 'forced' | 'retryAfterMs' | 'limit'> {
  key: string;
  reason: string;
}

/** Options by name, each in words. */
export type OptionTexts = Readonly<Record<string, string>>;

export interface CircuitView extends CircuitSnapshot, Status {
  /** Why the circuit last opened or closed. */
  reason: string;
  /** Of the last ten seconds, or else of the incident that is under way. */
  latestError?: string;
  /** Missing where there were none. */
  recent?: RecentCalls;
  /** An open stream is in flight, and so is each of two nested calls. */
  inFlight: number;
  /** The calls that have had no answer, once none has come for unusually long. */
  hanging?: number;
  /** The circuit's, or the longest where methods have their own. */
  timeoutMs?: number;
  /** Up to ten of the keys that are open, half-open or limited; `keys` and `limitedKeys` count them all. */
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
  /** The process that answers. */
  instance: { host: string; pid: number; startedAt: number };
  control: boolean;
  circuits: CircuitView[];
  /** The options that most circuits have, sent once for all of them. */
  commonOptions: OptionTexts;
  /** Newest first. */
  transitions: CircuitStateChange[];
  /** Newest first, and at most 30. */
  incidents: Incident[];
}

/**
 * One message of the event stream, sent every second and within 250 ms of a change of state. A slow
 * client misses some and loses nothing, but is dropped after 30 s. The stream takes 100 clients.
 */
export interface Frame extends View {
  history: HistoryUpdate;
}
