import { describeTally, meetsPolicy } from '../circuit/policies/rules.js';
import type { Tally } from '../circuit/policies/tally.js';
import { Policy } from '../options/policy.js';
import type { Settings } from '../options/settings.js';
import type { Outcomes, Pool, ReportOperation } from './protocol.js';

/** How finely the fleet's windows slide. */
export const BUCKETS = 20;
/** How close together custom policies must trip to make a quorum, unless the interval is longer. */
const CUSTOM_QUORUM_MS = 60_000;

export function toReport(
  outcomes: Outcomes,
  { policy, window, quorum }: Settings,
): ReportOperation {
  const kind = typeof policy === 'function' ? 'custom' : policy;
  return {
    type: 'report',
    ...outcomes,
    pool: `${kind}/${window?.calls ?? 0}/${window?.duration ?? 0}`,
    bucketCalls: Math.ceil((window?.calls ?? 0) / BUCKETS),
    bucketTime: (window?.duration ?? 0) / BUCKETS,
    witnesses: quorum,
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

function countWitnesses(pool: Pool, { policy, window, openInterval }: Settings): number {
  const oldest =
    typeof policy === 'function' ? Math.max(CUSTOM_QUORUM_MS, 2 * openInterval) : window?.duration;
  return pool.witnesses.filter(
    ({ age, callsAgo, failuresAgo }) =>
      age < (oldest ?? Infinity) &&
      callsAgo < (window?.calls ?? Infinity) &&
      (policy !== Policy.MaxConsecutiveFails || failuresAgo < pool.streak),
  ).length;
}

/** Why the fleet should open, if it should. A custom policy reports only that it tripped. */
export function judgePool(pool: Pool, settings: Settings): string | undefined {
  const tally = tallyOf(pool, settings);
  const isMet = typeof settings.policy === 'function' || meetsPolicy(tally, settings);
  if (!isMet || countWitnesses(pool, settings) < settings.quorum) return undefined;
  return `${describeTally(tally, settings)} across the fleet`;
}
