import type { Breaker } from './breaker.js';
import type { Partition } from './partition.js';
import type { Phase } from './phase.js';
import type { CircuitSnapshot } from './state.js';

/** A probe's verdict or a ramp's next opening is near, but has no set time. */
const SHORT_WAIT_MS = 1000;

/** How long a caller that was just refused in this phase should wait. */
export function retryAfter(breaker: Breaker, phase: Phase): number {
  const { openInterval } = breaker.settings;
  if (phase.state !== 'open') return Math.ceil(Math.min(openInterval, SHORT_WAIT_MS));
  return Math.max(1, Math.ceil(phase.forced ? openInterval : phase.until - breaker.now()));
}

export function takeSnapshot(breaker: Breaker, partition: Partition): CircuitSnapshot {
  const { keys, settings, sharing } = breaker;
  const { machine, key } = partition;
  const phase = machine.current();
  const snapshot: CircuitSnapshot = {
    name: breaker.name,
    state: phase.state,
    forced: phase.forced,
    fails: machine.policy.tally().failures,
    retryAfterMs: phase.state === 'open' ? retryAfter(breaker, phase) : 0,
    calls: { ...partition.calls },
  };
  const { admission, limit, queued } = partition;
  const { ramp } = admission;
  if (key !== undefined) snapshot.key = key;
  else if (keys) snapshot.keys = { ...keys.byState };
  if (ramp) snapshot.rampUpPercent = Math.round(ramp.shareAt(breaker.now()) * 100);
  if (limit) snapshot.limit = limit;
  if (key === undefined && keys?.limited.size) snapshot.limitedKeys = keys.limited.size;
  if (breaker.isRetried) {
    const { totals, left } = partition.retries;
    snapshot.retries = { ...totals, budget: left };
  }
  if (settings.maxQueued > 0 || queued > 0) snapshot.queued = queued;
  if (partition.background) snapshot.background = partition.background.figures;
  if (settings.observeOnly) {
    snapshot.observeOnly = true;
    snapshot.wouldRefuse = partition.wouldRefuse;
  }
  if (sharing) snapshot.store = sharing.status;
  return snapshot;
}
