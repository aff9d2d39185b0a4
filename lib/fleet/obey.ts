import type { Breaker } from '../circuit/breaker.js';
import { type Control, forcedBy } from '../circuit/phase.js';
import type { Partition } from '../circuit/partition.js';

/** Another instance's action, as this one is to carry it out. */
export interface Order {
  readonly key: string | undefined;
  readonly control: Control;
  /** It was made before this instance counted anything, so as a reset it only ends forces. */
  readonly isOld: boolean;
  /** For the whole circuit: the actions on keys that were made after it, and so outlast it. */
  readonly later: ReadonlyMap<string, Control> | undefined;
}

/** `restart` hears of each partition before it is moved. */
export function obey(
  breaker: Breaker,
  { key, control, isOld, later }: Order,
  restart: (partition: Partition) => void,
): void {
  const wasForced = breaker.root.machine.phase.forced;
  const move = (partition: Partition | undefined, to: Control): void => {
    if (partition === undefined || (to === 'reset' && isOld && !partition.machine.phase.forced)) {
      return;
    }
    restart(partition);
    partition.control(to);
  };
  breaker.environment.events.withoutInterruption(() => {
    if (key !== undefined) {
      if (wasForced) return;
      move(control === 'reset' ? breaker.keys?.peek(key) : breaker.partition(key), control);
      return;
    }
    const kept = control === 'reset' ? later : undefined;
    for (const partition of breaker.partitions()) {
      const isKept = partition.key !== undefined && kept?.has(partition.key) === true;
      if (!isKept || wasForced) move(partition, control);
    }
    for (const [name, own] of kept ?? []) {
      const partition = own === 'reset' ? undefined : breaker.partition(name);
      if (partition && forcedBy(partition.machine.phase) !== own) move(partition, own);
    }
  });
}
