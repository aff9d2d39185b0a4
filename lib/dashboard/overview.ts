import { hostname } from 'node:os';
import type { Breaker } from '../circuit/breaker.js';
import type { CircuitStateChange } from '../circuit/events/events.js';
import { takeSnapshot } from '../circuit/snapshot.js';
import type { Catalog } from '../nest/catalog.js';
import type { CircuitView, OptionTexts, View } from './frame.js';
import type { Monitor } from './monitor.js';
import { commonTo, differences, optionTexts } from './option-texts.js';

const KEYS_SHOWN = 10;
const CIRCUIT_CHANGES = 40;
const KEY_CHANGES = 20;

function viewOf(breaker: Breaker, monitor: Monitor, commonOptions: OptionTexts): CircuitView {
  const { root, keys, settings } = breaker;
  const { traffic, health } = monitor.trackOf(breaker);
  const snapshot = takeSnapshot(breaker, root);
  const troubled = root.machine.phase.forced ? [] : (keys?.troubled(KEYS_SHOWN) ?? []);
  const openKeys = troubled.map((partition) => {
    const { key = '', state, forced, retryAfterMs, limit } = takeSnapshot(breaker, partition);
    const { reason } = partition.machine;
    return { key, state, forced, retryAfterMs, limit, reason, ...health.checkKey(partition) };
  });
  return {
    ...snapshot,
    ...health.check(),
    reason: root.machine.reason,
    latestError: health.latestError,
    recent: traffic.recent(),
    inFlight: traffic.meter.inFlight,
    hanging: traffic.hang?.calls,
    timeoutMs: traffic.meter.timeout,
    openKeys,
    options: differences(optionTexts(settings), commonOptions),
  };
}

/** What the page shows. */
export class Overview {
  /** Newest first. */
  private readonly transitions: CircuitStateChange[] = [];
  private readonly host = hostname();

  constructor(
    private readonly catalog: Catalog,
    private readonly monitor: Monitor,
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
    const { catalog, monitor, host, control, transitions } = this;
    const breakers = catalog.breakers();
    const commonOptions = commonTo(breakers.map(({ settings }) => optionTexts(settings)));
    const circuits = breakers.map((breaker) => viewOf(breaker, monitor, commonOptions));
    const { incidents, startedAt } = monitor;
    const instance = { host, pid: process.pid, startedAt };
    const at = catalog.environment.timestamp();
    return { at, instance, control, circuits, commonOptions, transitions, incidents };
  }
}
