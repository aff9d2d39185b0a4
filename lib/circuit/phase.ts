import type { Sample } from './policies/limit.js';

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

/** Ties a call to the phase that admitted it. All calls of a plain closed phase share one permit. */
export interface Permit {
  /** None for an `observed` call, which adds to the totals only. */
  readonly phase: Phase | undefined;
  /**
   * Why the call may run. A `rationed` one was let through by ramp-up or a limit. A `guest` passes
   * with the probe or rationed call that it is part of.
   */
  readonly role: 'free' | 'rationed' | 'probe' | 'guest' | 'observed';
  /** Only under a policy that times calls. */
  sample: Sample | undefined;
}

export function permitOf(phase: Phase | undefined, role: Permit['role']): Permit {
  return { phase, role, sample: undefined };
}

/** What an operator can do to a circuit. */
export type Control = 'force-open' | 'force-closed' | 'reset';

/** The control that holds this phase, if any. */
export function forcedBy({ forced, state }: Phase): Control | undefined {
  if (!forced) return undefined;
  return state === 'open' ? 'force-open' : 'force-closed';
}
