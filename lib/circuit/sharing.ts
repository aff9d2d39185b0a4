import type { Partition } from './partition.js';
import type { Control } from './phase.js';
import type { CircuitSnapshot } from './state.js';
import type { Observer } from './state-machine.js';

/** What one partition tells its fleet and asks of it. Nothing here waits or throws. */
export interface FleetLink extends Observer {
  controlled(control: Control): void;
}

/** One circuit's membership of a fleet. */
export interface Sharing {
  readonly status: NonNullable<CircuitSnapshot['store']>;
  /** Links are made on first need, so that healthy keys cost the fleet nothing. */
  link(partition: Partition): FleetLink;
  /** The partition was evicted. */
  unlink(partition: Partition): void;
}
