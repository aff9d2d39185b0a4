import type { CircuitSnapshot } from './state.js';
import type { StateMachine } from './state-machine.js';

/** A probe's verdict or a ramp's next opening is near, but has no set time. */
const SHORT_WAIT_MS = 1000;

/** How long a caller that the machine has just refused should wait. */
export function retryAfter({ phase, breaker }: StateMachine): number {
  const { openInterval } = breaker.settings;
  if (phase.state !== 'open') return Math.ceil(Math.min(openInterval, SHORT_WAIT_MS));
  return Math.max(1, Math.ceil(phase.forced ? openInterval : phase.until - breaker.now()));
}

export function takeSnapshot(machine: StateMachine): CircuitSnapshot {
  const { breaker, key } = machine;
  const phase = machine.current();
  const snapshot: CircuitSnapshot = {
    name: breaker.name,
    state: phase.state,
    forced: phase.forced,
    fails: machine.policy.tally().failures,
    retryAfterMs: phase.state === 'open' ? retryAfter(machine) : 0,
    calls: { ...machine.calls },
  };
  if (key !== undefined) snapshot.key = key;
  else if (breaker.keys) snapshot.keys = { ...breaker.keys.byState };
  const { ramp, limiter } = machine.admission;
  if (ramp) snapshot.rampUpPercent = Math.round(ramp.shareAt(breaker.now()) * 100);
  const limit = limiter?.limit;
  if (limit) snapshot.limit = limit;
  if (key === undefined && breaker.keys?.limited.size) {
    snapshot.limitedKeys = breaker.keys.limited.size;
  }
  if (breaker.isRetried) {
    const { totals, left } = machine.retries;
    snapshot.retries = { ...totals, budget: left };
  }
  const queued = key === undefined ? breaker.queued : (machine.admission.queue?.size ?? 0);
  if (breaker.settings.maxQueued > 0 || queued > 0) snapshot.queued = queued;
  if (breaker.settings.observeOnly) {
    snapshot.observeOnly = true;
    snapshot.wouldRefuse = machine.wouldRefuse;
  }
  if (breaker.sharing) snapshot.store = breaker.sharing.status;
  return snapshot;
}
