import type { Breaker } from '../circuit/breaker.js';
import type { CircuitStateChange } from '../circuit/events/events.js';
import { takeSnapshot } from '../circuit/snapshot.js';
import type { Catalog } from '../nest/catalog.js';
import type { CircuitView, OptionTexts, View } from './frame.js';
import { commonTo, differences, optionTexts } from './option-texts.js';

const KEYS_SHOWN = 10;
const CIRCUIT_CHANGES = 40;
const KEY_CHANGES = 20;

function viewOf(breaker: Breaker, commonOptions: OptionTexts): CircuitView {
  const { root, keys, settings } = breaker;
  const snapshot = takeSnapshot(breaker, root);
  const troubled = root.machine.phase.forced ? [] : (keys?.troubled(KEYS_SHOWN) ?? []);
  const openKeys = troubled.map((partition) => {
    const { key = '', state, forced, retryAfterMs, limit } = takeSnapshot(breaker, partition);
    return { key, state, forced, retryAfterMs, limit, reason: partition.machine.reason };
  });
  const options = differences(optionTexts(settings), commonOptions);
  return { ...snapshot, reason: root.machine.reason, openKeys, options };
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
    const breakers = catalog.breakers();
    const commonOptions = commonTo(breakers.map(({ settings }) => optionTexts(settings)));
    const circuits = breakers.map((breaker) => viewOf(breaker, commonOptions));
    return { at: catalog.environment.timestamp(), control, circuits, commonOptions, transitions };
  }
}
