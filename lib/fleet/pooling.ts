import { describeTally, meetsPolicy, type Tally } from '../circuit/policies/tally.js';
import type { StateMachine } from '../circuit/state-machine.js';
import { Policy } from '../options/policy.js';
import type { Settings } from '../options/settings.js';
import type { Outcomes, Pool, ReportOperation } from './protocol.js';

/** How finely the fleet's windows slide. */
export const BUCKETS = 20;
/** How close together trips must come to make a quorum, unless the interval is longer. */
const TRIPS_QUORUM_MS = 60_000;
/** Successes can be this long on their way, besides waiting for their turn. */
const SUCCESSES_LAG_MS = 250;

/** Custom and adaptive policies judge what one instance sees, so only their verdicts can be pooled. */
export function reportsTripsOnly({ policy }: Settings): boolean {
  return typeof policy === 'function' || policy === Policy.Adaptive;
}

export function toReport(
  outcomes: Outcomes,
  { phase, failedProbes }: StateMachine,
  { policy, window, quorum }: Settings,
  now: number,
): ReportOperation {
  const openFor = phase.state === 'open' ? Math.max(0, Math.ceil(phase.until - now)) : 0;
  const kind = typeof policy === 'function' ? 'custom' : policy;
  return {
    type: 'report',
    ...outcomes,
    pool: `${kind}/${window?.calls ?? 0}/${window?.duration ?? 0}`,
    bucketCalls: Math.ceil((window?.calls ?? 0) / BUCKETS),
    bucketTime: (window?.duration ?? 0) / BUCKETS,
    witnesses: quorum,
    alone: phase.state === 'closed' || phase.forced ? undefined : { openFor, failedProbes },
  };
}

/** The pool as the policy's own memory would hold it. */
export function tallyOf(pool: Pool, { policy, window }: Settings): Tally {
  if (window === undefined) {
    return {
      calls: 0,
      failures: policy === Policy.MaxConsecutiveFails ? pool.streak : pool.failures,
    };
  }
  const { calls: size = Infinity, duration = Infinity } = window;
  let [calls, failures] = [0, 0];
  for (const bucket of pool.buckets.toReversed()) {
    if (calls >= size || bucket.age >= duration) break;
    const inside = Math.min(bucket.calls, size - calls);
    calls += inside;
    failures += Math.floor((bucket.failures * inside) / bucket.calls);
  }
  return { calls, failures };
}

function countWitnesses(pool: Pool, settings: Settings): number {
  const { policy, window, openInterval } = settings;
  const oldest = reportsTripsOnly(settings)
    ? Math.max(TRIPS_QUORUM_MS, 2 * openInterval)
    : window?.duration;
  return pool.witnesses.filter(
    ({ age, callsAgo, failuresAgo }) =>
      age < (oldest ?? Infinity) &&
      callsAgo < (window?.calls ?? Infinity) &&
      (policy !== Policy.MaxConsecutiveFails || failuresAgo < pool.streak),
  ).length;
}

/** Why the fleet should open, if it should. */
export function judgePool(pool: Pool, settings: Settings): string | undefined {
  const tally = tallyOf(pool, settings);
  const isMet = reportsTripsOnly(settings) || meetsPolicy(tally, settings);
  if (!isMet || countWitnesses(pool, settings) < settings.quorum) return undefined;
  const what =
    settings.policy === Policy.Adaptive ? 'an outage was seen' : describeTally(tally, settings);
  return `${what} across the fleet`;
}

/**
 * Whether instances that each opened for themselves should become one open fleet. Their pool may
 * never meet the policy: it keeps its old successes, and gains only a failure for each probe.
 */
export function judgeLoners(
  pool: Pool,
  { phase, failedProbes }: StateMachine,
  { quorum, openInterval }: Settings,
): boolean {
  if (phase.state !== 'open' || failedProbes === 0 || pool.failingAlone < quorum) return false;
  // Half an interval, since calls that began before the outage still succeed at its start.
  return pool.quietFor >= Math.max(openInterval / 2, SUCCESSES_LAG_MS + 2 * pool.turnWait);
}
