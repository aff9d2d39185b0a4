import type { Phase } from './phase.js';
import type { StateMachine } from './state-machine.js';

/** Ties a call to the phase that admitted it. All calls of a plain closed phase share one permit. */
export class Permit {
  constructor(
    readonly machine: StateMachine,
    /** None for an `observed` call, which adds to the totals only. */
    readonly phase: Phase | undefined,
    /**
     * Why the call may run. A `rationed` one was let through by ramp-up or an adaptive limit. A
     * `guest` passes with the probe or rationed call that it is part of.
     */
    readonly role: 'free' | 'rationed' | 'probe' | 'guest' | 'observed',
  ) {}

  /**
   * The call no longer waits for the dependency: it has `ended`, its stream has `flowed`, or it is
   * `suspended` before asking anything. Only a permit that times its call has this.
   */
  stop?(how: 'ended' | 'flowed' | 'suspended'): void;

  /** The call may take this long, whatever the circuit's own timeout. */
  allow?(milliseconds: number): void;
}
