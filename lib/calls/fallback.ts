import { types } from 'node:util';
import { blameFor } from '../circuit/failures/blame.js';
import type { StateMachine } from '../circuit/state-machine.js';
import type { Method } from '../options/method-options.js';
import type { Call } from './call.js';
import { isInsideClassFallback, runClassFallback } from './class-fallback.js';
import { logFallback } from './fallback-log.js';

/** What the caller gets from a call that went wrong. Returned, since throwing is slow. */
export interface Answer {
  readonly isError: boolean;
  readonly value: unknown;
}

/** A refusal is answered whichever circuit made it: this call's, or that of a call inside it. */
export function hasFallbackFor(call: Call): boolean {
  const { fallback, fallbackOn, classRules, breaker } = call.plan;
  if (fallback === undefined || call.isCancelled) return false;
  if (classRules && isInsideClassFallback(breaker)) return false;
  return (call.isFailure && fallbackOn !== 'refusal') || blameFor(call.error) === 'circuit';
}

export function runFallback(call: Call, machine: StateMachine): Answer {
  const { plan, self, args, error } = call;
  const { breaker, fallback } = plan;
  if (call.isFailure) logFallback(machine, plan.label, error);
  if (breaker.environment.events.wants('fallback')) {
    breaker.reporter.publish(machine, { type: 'fallback', error });
  }
  try {
    const method =
      typeof fallback === 'string' ? (self as Record<string, Method>)[fallback] : fallback;
    const run = (): unknown => (method as Method).call(self, error, ...args);
    return { isError: false, value: plan.classRules ? runClassFallback(breaker, run) : run() };
  } catch (thrown) {
    return { isError: true, value: thrown };
  }
}

/** For an answer that nobody may ever read: a fallback that fails is logged, and ends no process. */
export function fallBackUnheard(call: Call): Answer {
  const answer = call.fallBack();
  const report = (error: unknown): void => {
    if (error !== call.error) call.plan.breaker.callbackThrew('fallback', error);
  };
  if (answer.isError) report(answer.value);
  else if (types.isPromise(answer.value)) answer.value.catch(report);
  return answer;
}
