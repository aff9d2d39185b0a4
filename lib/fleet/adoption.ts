import type { Control } from '../circuit/phase.js';
import type { StateMachine } from '../circuit/state-machine.js';
import type { FleetRecord } from './protocol.js';

/** What a machine must do to stand where a newer record does. */
export interface Adoption {
  /** An operator's action that the machine has missed. It reaches the keys too. */
  readonly control: Control | undefined;
  readonly transition: 'open' | 'recover' | undefined;
}

/**
 * `knownControl` is the last action that the machine has heard of. A closing older than `horizon`
 * came before the machine's own outcomes, and so must not clear them.
 */
export function planAdoption(
  machine: StateMachine,
  record: FleetRecord,
  knownControl: number,
  horizon: number,
): Adoption {
  if (record.forced) {
    return { control: record.isOpen ? 'force-open' : 'force-closed', transition: undefined };
  }
  const missedReset =
    record.control !== knownControl && record.control !== 0 && record.controlAge <= horizon;
  const control = missedReset || machine.phase.forced ? 'reset' : undefined;
  if (record.isOpen) return { control, transition: 'open' };
  const closedByProbes = record.generation !== record.control;
  const isRecent = record.age <= Math.max(horizon, machine.breaker.settings.rampUp ?? 0);
  return { control, transition: closedByProbes && isRecent ? 'recover' : undefined };
}

export function carryOut(
  machine: StateMachine,
  record: FleetRecord,
  { control, transition }: Adoption,
): void {
  const { breaker } = machine;
  breaker.environment.events.withoutInterruption(() => {
    if (control) breaker.applyControl(machine, control);
    if (transition === 'recover') machine.recover(record.reason, record.age);
    if (transition !== 'open') return;
    machine.failedProbes = record.failedProbes;
    machine.open(Math.max(0, record.remaining), record.reason);
    // With no time left, the fleet is half-open already.
    machine.current();
  });
}
