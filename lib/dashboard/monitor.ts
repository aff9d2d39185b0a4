import type { Breaker } from '../circuit/breaker.js';
import type { Catalog } from '../nest/catalog.js';
import { hasEnded } from './condition.js';
import type { HistoryUpdate, Incident } from './frame.js';
import { Health } from './health.js';
import { HISTORY_SECONDS } from './timeline.js';
import { Traffic } from './traffic.js';

const SECOND_MS = 1000;
const MOST_INCIDENTS = 30;

interface Track {
  readonly traffic: Traffic;
  readonly health: Health;
}

const byCatalog = new WeakMap<Catalog, Monitor>();

/** Watches every circuit whether or not a page is open, since people look after the trouble began. */
export class Monitor {
  /** The seconds recorded so far, by which a client's place is known. */
  position = 0;
  startedAt = 0;
  /** Newest first. */
  readonly incidents: Incident[] = [];
  private readonly tracks = new WeakMap<Breaker, Track>();
  private sampledAt = 0;
  private timer: NodeJS.Timeout | undefined;

  private constructor(private readonly catalog: Catalog) {
    catalog.stateChanges$.subscribe((change) => {
      const { traffic, health } = this.trackOf(catalog.breaker(change.name));
      if (change.key === undefined && change.to === 'closed') traffic.hasReclosed = true;
      health.stateChanged(change);
    });
    catalog.limitChanges$.subscribe((change) => {
      this.trackOf(catalog.breaker(change.name)).health.limitChanged(change);
    });
  }

  /** A circuit has one meter, so an application's dashboards share one monitor. */
  static of(catalog: Catalog): Monitor {
    let monitor = byCatalog.get(catalog);
    if (monitor === undefined) byCatalog.set(catalog, (monitor = new Monitor(catalog)));
    return monitor;
  }

  start(): void {
    if (this.timer) return;
    this.sampledAt = this.catalog.environment.now();
    this.startedAt = this.catalog.environment.timestamp();
    for (const breaker of this.catalog.breakers()) this.trackOf(breaker);
    // Not the scheduler's timer: a virtual one's flush() would never end.
    this.timer = setInterval(this.sample.bind(this), SECOND_MS).unref();
  }

  stop(): void {
    clearInterval(this.timer);
  }

  trackOf(breaker: Breaker): Track {
    let track = this.tracks.get(breaker);
    if (track === undefined) {
      const traffic = new Traffic(breaker);
      track = { traffic, health: new Health(breaker, traffic, this.remember.bind(this)) };
      this.tracks.set(breaker, track);
    }
    return track;
  }

  /** What a client at `position` lacks. A new one has no position, and gets everything. */
  historySince(position = -Infinity): HistoryUpdate {
    const seconds = Math.min(this.position - position, HISTORY_SECONDS);
    const circuits = this.catalog.breakers().flatMap((breaker) => {
      const stretch = this.trackOf(breaker).traffic.timeline.last(seconds);
      return stretch ? { name: breaker.name, ...stretch } : [];
    });
    return { seconds, circuits };
  }

  /** Those that have ended are forgotten first. */
  private remember(incident: Incident): void {
    const { incidents } = this;
    if (incidents.unshift(incident) <= MOST_INCIDENTS) return;
    const ended = incidents.findLastIndex(hasEnded);
    incidents.splice(ended < 0 ? MOST_INCIDENTS : ended, 1);
  }

  private sample(): void {
    const now = this.catalog.environment.now();
    const elapsed = (now - this.sampledAt) / SECOND_MS;
    const seconds = Math.min(Math.round(elapsed), HISTORY_SECONDS);
    if (seconds < 1) return;
    this.sampledAt = now;
    this.position += seconds;
    for (const breaker of this.catalog.breakers()) {
      const { traffic, health } = this.trackOf(breaker);
      traffic.sample(seconds, elapsed);
      health.sampled(seconds);
    }
  }
}
