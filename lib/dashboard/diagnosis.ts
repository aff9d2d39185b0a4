import type { Breaker } from '../circuit/breaker.js';
import { describeLimit } from '../circuit/events/describe-limit.js';
import type { Partition } from '../circuit/partition.js';
import { oneLine } from '../errors/text.js';
import type { Condition } from './condition.js';
import { HISTORY_SECONDS, RECENT_SECONDS, type Timeline } from './timeline.js';
import type { Traffic } from './traffic.js';

/** A circuit is degraded from the first share of failures on, until it falls below the second. */
const FAILING_SHARE = 0.2;
const STILL_FAILING_SHARE = 0.1;
const LEAST_FAILURES = 3;
/** A quiet circuit is judged by more than its recent seconds, until there are this many calls. */
const ENOUGH_CALLS = 20;
const NO_ANSWER = 'calls get no answer';
const ELSEWHERE = ' (no call had failed on this instance)';

export interface Diagnosis {
  readonly condition: Condition;
  /** Asked only as an incident begins, since it may search all the keys. */
  readonly cause: () => string;
  /** Where it began before it could be told. */
  readonly secondsAgo?: number;
}

/** What is known of a circuit besides its state and its calls. */
export interface Past {
  readonly condition: Condition;
  /** The whole seconds since it or a key last closed or stopped limiting. Earlier calls say nothing of now. */
  readonly seconds: number;
  /** That was by probes, and not by an operator. */
  readonly wasProbed: boolean;
}

export const HEALTHY: Diagnosis = { condition: 'healthy', cause: () => '' };

/** Keys can be long, and frames repeat them every second. */
export const shortKey = (key = ''): string => oneLine(key, 60);

function conditionOf({ machine: { phase }, limit }: Partition): Condition {
  if (phase.forced) return phase.state === 'open' ? 'forced-open' : 'forced-closed';
  if (phase.state === 'half-open' && phase.successes > phase.expired) return 'recovering';
  if (phase.state !== 'closed') return 'down';
  if (limit) return limit.cause === 'recovery' ? 'recovering' : 'limiting';
  return 'healthy';
}

function reasonOf({ limit, machine }: Partition): string {
  return limit ? describeLimit(limit) : machine.reason;
}

/** By its own state and limit alone. */
export function diagnosePartition(partition: Partition): Diagnosis {
  return { condition: conditionOf(partition), cause: () => reasonOf(partition) };
}

function rootCause({ root, sharing }: Breaker, traffic: Traffic): string {
  const reason = reasonOf(root);
  if (root.machine.phase.forced) return reason;
  const { firstError = '', consecutiveFailures } = traffic.meter;
  if (root.limit?.cause === 'latency') {
    // The policy first takes a hang for a queue, and the first cause outlasts that guess.
    return consecutiveFailures < LEAST_FAILURES ? reason : `${NO_ANSWER} (${firstError})`;
  }
  if (!traffic.hasFailures) return sharing ? reason + ELSEWHERE : reason;
  return reason.includes(firstError) ? reason : `${firstError} (${reason})`;
}

function diagnoseKeys({ keys, sharing }: Breaker, traffic: Traffic): Diagnosis | undefined {
  if (keys === undefined) return undefined;
  const { timeline } = traffic;
  // The fleet tells only of keys in trouble, so an idle instance knows none of the others.
  const isHearsay = sharing !== undefined && !traffic.hasFailures && !timeline.has('refused');
  const cause = (): string => {
    const [first] = keys.troubled(1);
    const isElsewhere = isHearsay && !first.limit && !first.machine.phase.forced;
    return `key “${shortKey(first.key)}”: ${reasonOf(first)}${isElsewhere ? ELSEWHERE : ''}`;
  };
  if (keys.byState.closed < keys.size) {
    // Calls that have no key may still succeed.
    const isWhole = !isHearsay && keys.byState.closed === 0 && timeline.sum(['succeeded'], 1) === 0;
    return { condition: isWhole ? 'down' : 'degraded', cause };
  }
  const limited = keys.limited.values().next().value;
  return limited && { condition: conditionOf(limited), cause };
}

function recentFailures(timeline: Timeline, past: Past): { share: number; secondsAgo: number } {
  let [calls, failures, secondsAgo] = [0, 0, 0];
  const most = timeline.has('failed') ? Math.min(past.seconds, HISTORY_SECONDS) : 0;
  for (let ago = 1; ago <= most && (ago <= RECENT_SECONDS || calls < ENOUGH_CALLS); ago++) {
    const second = HISTORY_SECONDS - ago;
    const failed = timeline.at('failed', second);
    const all = failed + timeline.at('succeeded', second) + timeline.at('ignored', second);
    if (failed > 0 && failed >= FAILING_SHARE * all) secondsAgo = ago;
    calls += all;
    failures += failed;
  }
  return { share: Math.round(failures) < LEAST_FAILURES ? 0 : failures / calls, secondsAgo };
}

function diagnoseCalls(traffic: Traffic, past: Past): Diagnosis | undefined {
  const { hang } = traffic;
  if (hang) {
    return { condition: 'degraded', cause: () => NO_ANSWER, secondsAgo: hang.seconds };
  }
  const { share, secondsAgo } = recentFailures(traffic.timeline, past);
  if (share >= (past.condition === 'degraded' ? STILL_FAILING_SHARE : FAILING_SHARE)) {
    const cause = (): string => traffic.meter.firstError ?? 'calls fail';
    return { condition: 'degraded', cause, secondsAgo };
  }
  if (!traffic.isBusy) return undefined;
  return { condition: 'limiting', cause: () => 'calls found no free slot (CIRCUIT_BUSY)' };
}

function isRecovering({ timeline }: Traffic, { condition, seconds, wasProbed }: Past): boolean {
  if (condition === 'healthy') return false;
  // So one that opens again at once is never shown as healthy.
  if (wasProbed && seconds < RECENT_SECONDS) return true;
  // Only a key's ramp-up is left to have refused them.
  return timeline.sum(['refused'], Math.min(seconds, RECENT_SECONDS)) > 0;
}

/** The condition of a whole circuit, by its own state, then its keys', then what became of its calls. */
export function diagnose(breaker: Breaker, traffic: Traffic, past: Past): Diagnosis {
  const cause = (): string => rootCause(breaker, traffic);
  const condition = conditionOf(breaker.root);
  if (condition !== 'healthy') return { condition, cause };
  const trouble = diagnoseKeys(breaker, traffic) ?? diagnoseCalls(traffic, past);
  if (trouble) return trouble;
  const isReturning = breaker.root.admission.ramp !== undefined || isRecovering(traffic, past);
  return isReturning ? { condition: 'recovering', cause } : HEALTHY;
}
