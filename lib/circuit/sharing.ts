import type { Control } from './phase.js';
import type { CircuitSnapshot } from './state.js';
import type { StateMachine } from './state-machine.js';

/** What a state machine tells its fleet and asks of it. Nothing here waits or throws. */
export interface FleetLink {
  /** A closed machine saw a success. */
  succeeded(): void;
  /** A closed machine saw a failure. */
  failed(cause: unknown): void;
  /** The machine's own outcomes are about to open it. */
  opening(cause: unknown): void;
  halfOpened(): void;
  /** How many of the half-open period's probes this instance may send. */
  probeLimit(): number;
  probeChanged(change: 'wanted' | 'started' | 'expired' | 'settled'): void;
  /** The machine's own probes are about to close it. */
  recovering(): void;
  controlled(control: Control): void;
}

/** One circuit's membership of a fleet. */
export interface Sharing {
  readonly status: NonNullable<CircuitSnapshot['store']>;
  /** Links are made on first need, so that healthy keys cost the fleet nothing. */
  link(machine: StateMachine): FleetLink;
  /** The machine was evicted. */
  unlink(machine: StateMachine): void;
}
