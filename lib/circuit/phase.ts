import type { Subscription } from 'rxjs';
import type { Permit } from './permit.js';

/**
 * One stay in a state. Every transition makes a new object, so its identity tells the outcomes of
 * this period from late ones.
 */
export type Phase = ClosedPhase | OpenPhase | HalfOpenPhase;

export interface ClosedPhase {
  readonly state: 'closed';
  readonly forced: boolean;
}

export interface OpenPhase {
  readonly state: 'open';
  readonly forced: boolean;
  /** When probing starts. Never, while forced. */
  readonly until: number;
  timer: Subscription | undefined;
}

export interface HalfOpenPhase {
  readonly state: 'half-open';
  readonly forced: false;
  /** The probes that hold a slot, oldest first, each with the end of its lease. */
  readonly probes: Map<Permit, number>;
  /** The probes that outlived their leases. */
  expired: number;
  successes: number;
}

/** What an operator can do to a circuit. */
export type Control = 'force-open' | 'force-closed' | 'reset';

/** The control that holds this phase, if any. */
export function forcedBy({ forced, state }: Phase): Control | undefined {
  if (!forced) return undefined;
  return state === 'open' ? 'force-open' : 'force-closed';
}
