import type { Breaker } from '../circuit/breaker.js';
import type { CircuitStateChange } from '../circuit/events/events.js';
import { takeSnapshot } from '../circuit/snapshot.js';
import type { Catalog } from '../nest/catalog.js';
import type { CircuitView, View } from './frame.js';

const KEYS_SHOWN = 10;
const CIRCUIT_CHANGES = 40;
const KEY_CHANGES = 20;

function viewOf({ root, keys }: Breaker): CircuitView {
  const snapshot = takeSnapshot(root);
  const openKeys = (root.phase.forced ? [] : (keys?.troubled(KEYS_SHOWN) ?? [])).map((machine) => {
    const { key = '', state, forced, retryAfterMs, limit } = takeSnapshot(machine);
    return { key, state, forced, retryAfterMs, limit, reason: machine.reason };
  });
  return { ...snapshot, reason: root.reason, openKeys };
}

/** What the page shows. */
export class Overview {
  /** Newest first. */
  private readonly transitions: CircuitStateChange[] = [];

  constructor(
    private readonly catalog: Catalog,
    private readonly control: boolean,
  ) {}

  remember(change: CircuitStateChange): void {
    // Capped apart, so that a storm of keys cannot push out the circuits' own changes.
    const isKeyed = change.key !== undefined;
    const isAlike = ({ key }: CircuitStateChange): boolean => (key !== undefined) === isKeyed;
    this.transitions.unshift(change);
    if (this.transitions.filter(isAlike).length > (isKeyed ? KEY_CHANGES : CIRCUIT_CHANGES)) {
      this.transitions.splice(this.transitions.findLastIndex(isAlike), 1);
    }
  }

  view(): View {
    const { catalog, control, transitions } = this;
    const circuits = catalog.breakers().map(viewOf);
    return { at: catalog.environment.timestamp(), control, circuits, transitions };
  }
}
