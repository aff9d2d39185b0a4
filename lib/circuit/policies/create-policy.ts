import { Policy } from '../../options/policy.js';
import type { Settings } from '../../options/settings.js';
import { AdaptivePolicy } from '../adaptive/adaptive-policy.js';
import type { Config } from '../config.js';
import type { Callbacks } from '../events/callbacks.js';
import type { Clock, StallClock } from '../time/clock.js';
import { CountWindow } from './count-window.js';
import { CountingPolicy } from './counting-policy.js';
import { FailureCount } from './failure-count.js';
import type { SlidingWindow } from './tally.js';
import { TimeWindow } from './time-window.js';
import type { TripPolicy } from './trip-policy.js';
import { provenFactory, UsersPolicy } from './users-policy.js';

export interface PolicyNeeds {
  readonly config: Config;
  readonly environment: Clock;
  readonly eventLoop: StallClock;
  readonly callbacks: Callbacks;
}

function createMemory({ policy, window }: Settings): SlidingWindow {
  if (window?.calls !== undefined) return new CountWindow(window.calls);
  if (window?.duration === undefined) return new FailureCount(policy !== Policy.MaxFails);
  return new TimeWindow(window.duration, policy === Policy.FailureRate);
}

/** Gives what makes the policy of a circuit and of each of its keys. Throws on a broken custom one. */
export function policyFactory(
  settings: Settings,
  owner: string,
  { config, environment, eventLoop, callbacks }: PolicyNeeds,
): () => TripPolicy {
  const { policy } = settings;
  if (policy === Policy.Adaptive) return () => new AdaptivePolicy(config, eventLoop);
  if (typeof policy !== 'function') {
    return () => new CountingPolicy(config, environment, createMemory(settings));
  }
  const create = provenFactory(policy, owner);
  return () => new UsersPolicy(create, environment, callbacks);
}

/** Whether counts made under one set of settings still mean the same under the other. */
export function countsAlike(one: Settings, other: Settings): boolean {
  return (
    one.policy === other.policy &&
    one.window?.calls === other.window?.calls &&
    one.window?.duration === other.window?.duration
  );
}
