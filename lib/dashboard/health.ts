import type { Breaker } from '../circuit/breaker.js';
import type { CircuitLimitChange, CircuitStateChange } from '../circuit/events/events.js';
import type { Partition } from '../circuit/partition.js';
import { CONTROL_REASONS } from '../circuit/state-machine.js';
import { diagnose, diagnosePartition, HEALTHY, shortKey } from './diagnosis.js';
import type { Incident, Status } from './frame.js';
import { IncidentTracker } from './incident-tracker.js';
import type { Traffic } from './traffic.js';

const KEYS_NAMED = 5;

/** Follows the condition of one circuit and of its keys. */
export class Health {
  private readonly tracker: IncidentTracker;
  /** Only for keys that have had trouble, and gone with them. */
  private readonly keyTrackers = new WeakMap<Partition, IncidentTracker>();
  private past = { seconds: 0, wasProbed: false };

  constructor(
    private readonly breaker: Breaker,
    private readonly traffic: Traffic,
    private readonly onIncident: (incident: Incident) => void,
  ) {
    this.tracker = new IncidentTracker(breaker.name, this.now);
  }

  private get now(): number {
    return this.breaker.environment.timestamp();
  }

  /** Of the last ten seconds, or else of the incident that is under way. */
  get latestError(): string | undefined {
    const { traffic, tracker } = this;
    if (traffic.hasFailures) return traffic.meter.latestError;
    return tracker.status.condition === 'healthy' ? undefined : tracker.incident?.latestError;
  }

  /** Looks afresh, since no event tells of a probe's success or of forcing a closed circuit closed. */
  check(): Status {
    const { breaker, traffic, tracker } = this;
    const past = { ...this.past, condition: tracker.status.condition };
    const incident = tracker.observe(diagnose(breaker, traffic, past), this.now);
    if (incident) this.onIncident(incident);
    return tracker.status;
  }

  checkKey(partition: Partition): Status {
    const { breaker, keyTrackers, now } = this;
    const tracker = keyTrackers.get(partition) ?? new IncidentTracker(breaker.name, now);
    const diagnosis = diagnosePartition(partition);
    // The end of either would go unnoticed, and leave the key's incident open for good.
    const isHeld = breaker.root.machine.phase.forced || diagnosis.condition === 'forced-closed';
    if (tracker.observe(isHeld ? HEALTHY : diagnosis, now)) keyTrackers.set(partition, tracker);
    return tracker.status;
  }

  sampled(seconds: number): void {
    const { traffic, tracker } = this;
    this.past.seconds += seconds;
    const isOngoing = this.check().condition !== 'healthy';
    if (isOngoing && tracker.incident && traffic.timeline.sum(['failed'], 1) > 0) {
      tracker.incident.latestError = traffic.meter.latestError;
    }
  }

  stateChanged({ key, from, to, reason }: CircuitStateChange): void {
    const partition = this.find(key);
    const isOwn = partition?.machine.phase.forced === false;
    if (to === 'closed') this.startAfresh(isOwn && reason !== CONTROL_REASONS.reset);
    this.changed(partition);
    const { incident } = this.tracker;
    if (to !== 'open' || !isOwn || incident === undefined) return;
    if (from === 'closed') incident.openings++;
    else incident.failedProbes++;
    // Only the reason tells of another instance's error.
    incident.latestError = this.traffic.hasFailures ? this.traffic.meter.latestError : reason;
  }

  limitChanged({ key, limit }: CircuitLimitChange): void {
    if (limit === undefined) this.startAfresh(false);
    this.changed(this.find(key));
  }

  /** Undefined for a key that has been evicted. */
  private find(key: string | undefined): Partition | undefined {
    return key === undefined ? this.breaker.root : this.breaker.keys?.peek(key);
  }

  /** The second that is under way still has calls from before. */
  private startAfresh(wasProbed: boolean): void {
    this.past = { seconds: -1, wasProbed };
  }

  private changed(partition: Partition | undefined): void {
    this.check();
    if (partition?.key === undefined || this.checkKey(partition).condition === 'healthy') return;
    const { incident } = this.tracker;
    const key = shortKey(partition.key);
    if (incident === undefined || incident.keys?.includes(key)) return;
    incident.keys = [...(incident.keys ?? []), key].slice(-KEYS_NAMED);
  }
}
