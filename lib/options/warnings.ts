import { optionsInForce } from './in-force.js';
import { type Layer, missesTimeout } from './layer.js';
import { Policy } from './policy.js';
import type { Settings } from './settings.js';

/** The warning for a circuit that has no timeout, and probably was meant to. */
export function warningOfNoTimeout(own: Layer, defaults: Layer): string | undefined {
  const { timeout, policy } = { ...defaults, ...own };
  if (timeout !== undefined) return undefined;
  const fix = 'If none is what you mean, write `timeout: false`.';
  if (missesTimeout(own) || missesTimeout(defaults)) {
    return `its timeout is undefined or empty, so a call that hangs never fails. Is an environment key missing? ${fix}`;
  }
  if (policy !== Policy.Adaptive) return undefined;
  return `Policy.Adaptive has no timeout, so it takes a minute to notice a hang, and lets calls queue for 20 s. Set one. ${fix}`;
}

/** The warning for a circuit's own options that its policy ignores. Defaults may be meant for other circuits. */
export function warningOfIdleOptions(own: Layer, settings: Settings): string | undefined {
  const { policy, maxFails, window, failureRateThreshold, minimumCalls } = optionsInForce(settings);
  const isIdle = {
    maxFails: own.maxFails && !maxFails,
    maxConsecutiveFails: own.maxConsecutiveFails && policy !== Policy.MaxConsecutiveFails,
    window: (own.window?.calls ?? own.window?.duration) && !window,
    failureRateThreshold: own.failureRateThreshold && !failureRateThreshold,
    minimumCalls: own.minimumCalls && !minimumCalls,
  };
  const idle = Object.entries(isIdle).flatMap(([option, is]) => (is ? option : []));
  if (idle.length === 0) return undefined;
  const name = typeof policy === 'string' ? `its policy, "${policy}",` : 'a custom policy';
  return `${name} ignores ${idle.join(' and ')}. Set \`policy\` to one that reads what you gave, or leave that out.`;
}
