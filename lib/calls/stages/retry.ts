import { of } from 'rxjs';
import { blameFor } from '../../failures/blame.js';
import type { Call } from '../call.js';
import { Context, running } from '../context.js';
import { outlineOf, warnIfChanged } from '../outline.js';
import type { Wait } from '../wait.js';
import { Attempt } from './attempt.js';
import { backOff, discardOutcome } from './backoff.js';
import type { Stage } from './stage.js';

export function firstAttempt(): Attempt {
  const outerRetry = Context.current()?.find(({ attempt }) => attempt?.isRetrying === true);
  return new Attempt(undefined, running.attempt, outerRetry !== undefined);
}

function attemptOf(call: Call): Attempt {
  return (call.attempt ??= firstAttempt());
}

/** The method is about to run again. Only now is it sure that the caller will not get the last answer. */
function replace(previous: Call, call: Call): void {
  const { failedResult, outline } = attemptOf(previous);
  attemptOf(call).isPaidFor = false;
  call.partition.retries.count('made');
  discardOutcome(previous);
  if (failedResult) call.previous = undefined;
  if (outline) warnIfChanged(call.plan, outline, outlineOf(call.args, false), 'before a retry');
}

function refundIfUnused({ partition }: Call, attempt: Attempt): void {
  if (attempt.isPaidFor) partition.retries.refund();
  attempt.isPaidFor = false;
}

function nextAttempt(call: Call, attempt: Attempt): Wait | undefined {
  const { failedResult } = attempt;
  const hasFailed = call.isFailure && !call.hasAnswered && blameFor(call.error) !== 'circuit';
  if (call.next === undefined && (failedResult || hasFailed)) {
    call.next = null;
    call.next = backOff(call, attempt, failedResult ? failedResult.value : call.error) ?? null;
  }
  return call.next ?? undefined;
}

/** Answers a failed attempt with the next one. Each attempt is a new call, through every stage. */
export const retry: Stage<Call> = {
  appliesTo: ({ plan }) => plan.retry !== undefined,
  hasFastPath: true,

  enter(call) {
    attemptOf(call);
    return true;
  },

  wrap: (run) => (call) => {
    if (call.previous) replace(call.previous, call);
    try {
      return run(call);
    } finally {
      attemptOf(call).outline = outlineOf(call.args, false);
    }
  },

  update(call, from, value) {
    const { state, context } = call;
    const attempt = (context.attempt = attemptOf(call));
    if (attempt.number > 1) {
      const isRetrying = state === 'running';
      if (isRetrying && !attempt.isRetrying) context.trace();
      else if (!isRetrying && attempt.isRetrying) context.untrace();
      attempt.isRetrying = isRetrying;
    }
    if (state === 'withdrawn') refundIfUnused(call, attempt);
    if (from === 'running' && call.culprit === 'result') attempt.failedResult = { value };
    const isOwnTimeout = state === 'timed-out' && !call.timeLimit?.isCutShort;
    // It has an outcome of its own.
    if (attempt.failedResult || isOwnTimeout || state === 'failed' || state === 'broken') {
      call.previous = undefined;
    }
  },

  recover(call, mayWait) {
    const attempt = attemptOf(call);
    const wait = mayWait ? nextAttempt(call, attempt) : undefined;
    if (wait) return wait;
    if (call.previous) {
      refundIfUnused(call, attempt);
      return call.previous.recover(false);
    }
    if (!attempt.failedResult || !call.next) return undefined;
    // As a stream of one value, since that is an answer to readers of every kind.
    return { isError: false, value: of(attempt.failedResult.value) };
  },
};
