import type { Outcome } from '../../circuit/events/events.js';
import { isTimeout } from '../../failures/is-timeout.js';
import { isRefusal } from '../../errors/call-errors.js';
import { isDependencyFailure } from '../../failures/blame.js';
import { type Call, UNSEEN } from '../call.js';
import type { Culprit, CallState } from '../call-state.js';
import { judgeTimeout, timeoutOfSignal, noteAnswer, wasJudged, wasStalled } from './own-time.js';
import { rescueProbe } from './refusal.js';

const SLOW_CALL = { message: 'a slow call' };

function isFailureResult({ plan }: Call, value: unknown): boolean {
  const { settings, callbacks } = plan.breaker;
  const rule = settings.isFailureResult;
  if (plan.isFailureResult?.(value)) return true;
  return rule !== undefined && callbacks.test('isFailureResult', () => rule(value), true) === true;
}

/** Counts a value that is a failure, or a first answer that was slow. The caller still gets it. */
export function judgeValue(call: Call, value: unknown, from: CallState): void {
  if (call.outcome !== undefined) return;
  if (value !== UNSEEN && isFailureResult(call, value)) {
    call.culprit = 'result';
    count(call, 'failed', value);
    return;
  }
  const { stopwatch } = call;
  if (stopwatch === undefined || from !== 'running') return;
  noteAnswer(call);
  const { slowCallDuration } = call.plan.breaker.settings;
  if (slowCallDuration === undefined || stopwatch.elapsed <= slowCallDuration) return;
  if (!wasStalled(call)) count(call, 'failed', SLOW_CALL);
}

export function judgeError(call: Call): Culprit {
  const { error, plan, callerSignal } = call;
  const { name, settings, callbacks } = plan.breaker;
  const rule = settings.isFailure;
  if (rescueProbe(call) || call.isCancelled || plan.isMistake?.(error, call.self)) return 'nobody';
  // A circuit's refusal of its own inner call is no evidence, whatever the user's rule says.
  if (rule && isRefusal(error) && error.circuit === name) return 'nobody';
  const verdict = rule && callbacks.test('isFailure', () => rule(error), true);
  if (!(verdict ?? isDependencyFailure(error))) return 'nobody';
  // Each reader of a hot stream brings its error.
  if (call.outcome !== undefined && call.isFailure) return call.culprit;
  if (callerSignal?.aborted) return judgeTimeout(call, timeoutOfSignal(callerSignal));
  return wasJudged(error) || (wasStalled(call) && isTimeout(error)) ? 'uncounted' : 'dependency';
}

/** Whether a call nested in this one, or around it, has this outcome counted already. */
function isRepeated({ plan, partition, context }: Call, outcome: Outcome, cause: unknown): boolean {
  const { nesting, site } = plan;
  const { scope } = context;
  if (scope?.repeats(outcome)) return true;
  if (outcome === 'ignored') return false;
  if (!scope?.isTraced && nesting.followsFailure(site, partition, cause)) return true;
  if (outcome === 'failed') nesting.noteFailure(site, partition, cause);
  return false;
}

function record(call: Call, outcome: Outcome, isRepeat: boolean, cause: unknown): void {
  const { partition, context } = call;
  const { scope, permit } = context;
  if (scope) scope.settle(outcome, isRepeat, cause);
  else if (permit === undefined) partition.count(outcome);
  else if (isRepeat) partition.machine.release(permit);
  else if (outcome === 'ignored') partition.ignore(permit);
  else if (outcome === 'succeeded') partition.succeed(permit);
  else partition.fail(permit, cause);
}

function report(call: Call, outcome: Outcome, isRepeat: boolean, cause: unknown): void {
  const { plan, partition, stopwatch, attempt, queuedMs } = call;
  const { environment, reporter } = plan.breaker;
  // Subscribers hear of the call before the state change it causes, yet see it counted.
  environment.events.withoutInterruption(() => {
    reporter.publish(partition.key, {
      type: 'call',
      outcome: isRepeat ? 'ignored' : outcome,
      ...(isRepeat && { nested: true }),
      durationMs: stopwatch?.elapsed ?? 0,
      ...(cause !== undefined && cause !== SLOW_CALL && { error: cause }),
      ...(attempt && { attempt: attempt.number }),
      ...(queuedMs !== undefined && { queuedMs }),
    });
    record(call, outcome, isRepeat, cause);
  });
}

/** Tells the circuit and its subscribers a call's outcome, unless it has had one. */
export function count(call: Call, outcome: Outcome, cause?: unknown): void {
  if (call.outcome !== undefined) return;
  call.outcome = outcome;
  const isRepeat = isRepeated(call, outcome, cause);
  if (call.stopwatch?.isReported && call.plan.breaker.environment.events.wantsCalls) {
    report(call, outcome, isRepeat, cause);
  } else record(call, outcome, isRepeat, cause);
}
