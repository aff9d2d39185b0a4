import type { Breaker } from '../circuit/breaker.js';
import { type Control, forcedBy } from '../circuit/phase.js';
import type { StateMachine } from '../circuit/state-machine.js';

/** Another instance's action, as this one is to carry it out. */
export interface Order {
  readonly key: string | undefined;
  readonly control: Control;
  /** It was made before this instance counted anything, so as a reset it only ends forces. */
  readonly isOld: boolean;
  /** For the whole circuit: the actions on keys that were made after it, and so outlast it. */
  readonly later: ReadonlyMap<string, Control> | undefined;
}

/** `restart` hears of each machine before it is moved. */
export function obey(
  breaker: Breaker,
  { key, control, isOld, later }: Order,
  restart: (machine: StateMachine) => void,
): void {
  const wasForced = breaker.root.phase.forced;
  const move = (machine: StateMachine | undefined, to: Control): void => {
    if (machine === undefined || (to === 'reset' && isOld && !machine.phase.forced)) return;
    restart(machine);
    machine.control(to);
  };
  breaker.environment.events.withoutInterruption(() => {
    if (key !== undefined) {
      if (wasForced) return;
      move(control === 'reset' ? breaker.keys?.peek(key) : breaker.machine(key), control);
      return;
    }
    const kept = control === 'reset' ? later : undefined;
    for (const machine of breaker.machines()) {
      const isKept = machine.key !== undefined && kept?.has(machine.key) === true;
      if (!isKept || wasForced) move(machine, control);
    }
    for (const [name, own] of kept ?? []) {
      const machine = own === 'reset' ? undefined : breaker.machine(name);
      if (machine && forcedBy(machine.phase) !== own) move(machine, own);
    }
  });
}
