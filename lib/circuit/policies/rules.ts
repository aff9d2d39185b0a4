import { Policy } from '../../options/policy.js';
import type { Settings } from '../../options/settings.js';
import { formatDuration } from '../time/clock.js';
import type { Tally } from './tally.js';

/** The built-in policies' verdict, on one instance's outcomes or on a fleet's. */
export function meetsPolicy({ calls, failures }: Tally, settings: Settings): boolean {
  if (settings.policy !== Policy.FailureRate) return failures >= settings.maxFails;
  return calls >= settings.minimumCalls && failures * 100 >= settings.failureRateThreshold * calls;
}

export function describeTally({ calls, failures }: Tally, { policy, window }: Settings): string {
  if (typeof policy === 'function') return 'the custom policy was met';
  if (policy === Policy.FailureRate) return `${failures} of ${calls} calls failed`;
  const noun = failures === 1 ? 'failure' : 'failures';
  if (policy === Policy.MaxConsecutiveFails || policy === Policy.Adaptive) {
    return `${failures} consecutive ${noun}`;
  }
  if (window?.calls !== undefined) return `${failures} ${noun} in ${calls} calls`;
  if (window?.duration !== undefined) {
    return `${failures} ${noun} in ${formatDuration(window.duration)}`;
  }
  return `${failures} ${noun}`;
}
