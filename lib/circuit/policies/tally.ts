import { Policy } from '../../options/policy.js';
import type { Settings } from '../../options/settings.js';
import { type Clock, formatDuration } from '../time/clock.js';

/** The outcomes that a policy judges. `calls` is kept only where a window needs it. */
export interface Tally {
  readonly calls: number;
  readonly failures: number;
  /** Under a time window: when they happened, oldest first. */
  readonly buckets?: readonly Bucket[];
}

/** Outcomes from about the same time. */
export interface Bucket {
  readonly start: number;
  calls: number;
  failures: number;
}

/** Remembers a closed period's outcomes, for as long as the policy wants them. */
export interface SlidingWindow extends Tally {
  add(failed: boolean, clock: Clock): void;
  /** Drops what time has carried out of the window. */
  age?(clock: Clock): void;
  clear(): void;
  advice?(): string | undefined;
}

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
