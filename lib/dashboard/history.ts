import type { Breaker } from '../circuit/breaker.js';
import type { CircuitStateChange } from '../circuit/events/events.js';
import { takeSnapshot } from '../circuit/snapshot.js';
import type { CallTotals } from '../circuit/state.js';
import type { Catalog } from '../nest/catalog.js';
import type { HistoryUpdate } from './frame.js';
import { isLimiting } from './limiting.js';
import { HISTORY_SECONDS, OUTCOMES, type Stretch, Timeline } from './timeline.js';

const SECOND_MS = 1000;

interface Track {
  readonly timeline: Timeline;
  totals?: CallTotals;
}

/** Every circuit's last five minutes. It samples the lifetime totals, so calls pay nothing for it. */
export class History {
  /** The seconds recorded so far, by which a client's place is known. */
  position = 0;
  private readonly tracks = new WeakMap<Breaker, Track>();
  /** A circuit can open and close again between two samples. */
  private readonly reclosed = new Set<string>();
  private sampledAt = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly catalog: Catalog) {}

  start(): void {
    this.sampledAt = this.catalog.environment.now();
    // Not the scheduler's timer: a virtual one's flush() would never end.
    this.timer ??= setInterval(this.sample.bind(this), SECOND_MS).unref();
  }

  stop(): void {
    clearInterval(this.timer);
  }

  remember({ name, key, from, to }: CircuitStateChange): void {
    if (key === undefined && from !== 'closed' && to === 'closed') this.reclosed.add(name);
  }

  /** What a client at `position` lacks. A new one has no position, and gets everything. */
  since(position = -Infinity): HistoryUpdate {
    const seconds = Math.min(this.position - position, HISTORY_SECONDS);
    const circuits = this.catalog.breakers().flatMap((breaker) => {
      const stretch = this.tracks.get(breaker)?.timeline.last(seconds);
      return stretch ? { name: breaker.name, ...stretch } : [];
    });
    return { seconds, circuits };
  }

  private sample(): void {
    const now = this.catalog.environment.now();
    const elapsed = (now - this.sampledAt) / SECOND_MS;
    const seconds = Math.min(Math.round(elapsed), HISTORY_SECONDS);
    if (seconds < 1) return;
    this.sampledAt = now;
    this.position += seconds;
    for (const breaker of this.catalog.breakers()) this.record(breaker, seconds, elapsed);
    this.reclosed.clear();
  }

  /** A late timer's calls are spread over the time that it missed, so that they make no spike. */
  private record(breaker: Breaker, seconds: number, elapsed: number): void {
    const snapshot = takeSnapshot(breaker, breaker.root);
    const track = this.trackOf(breaker);
    const steady = (value: number): number[] => Array<number>(seconds).fill(value);
    const stretch: Stretch = {};
    for (const outcome of OUTCOMES) {
      const calls = snapshot.calls[outcome] - (track.totals?.[outcome] ?? 0);
      if (calls > 0) stretch[outcome] = steady(calls / elapsed);
    }
    if (isLimiting(snapshot)) stretch.limiting = steady(1);
    if (snapshot.state !== 'closed' || this.reclosed.has(breaker.name)) {
      stretch.notClosed = steady(1);
    }
    track.totals = snapshot.calls;
    track.timeline.append(seconds, stretch);
  }

  private trackOf(breaker: Breaker): Track {
    let track = this.tracks.get(breaker);
    if (track === undefined) this.tracks.set(breaker, (track = { timeline: new Timeline() }));
    return track;
  }
}
