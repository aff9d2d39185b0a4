import type { Phase } from './phase.js';
import type { StateMachine } from './state-machine.js';

/** Ties a call to the phase that admitted it. All calls of a plain closed phase share one permit. */
export class Permit {
  constructor(
    readonly machine: StateMachine,
    /** None for an `observed` call, which adds to the totals only. */
    readonly phase: Phase | undefined,
    /** Why the call may run. A `guest` passes with the probe or ramp-up call that it is part of. */
    readonly role: 'free' | 'ramp' | 'probe' | 'guest' | 'observed',
  ) {}
}
