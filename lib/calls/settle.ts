import type { Outcome } from '../circuit/events/events.js';
import type { Call } from './call.js';

export const SLOW_CALL = { message: 'a slow call' };

/** Whether a call nested in this one, or around it, has this outcome counted already. */
function isRepeated(
  { permit, plan: { entrance }, scope }: Call,
  outcome: Outcome,
  cause: unknown,
): boolean {
  const { machine } = permit;
  const { nesting } = machine.breaker;
  if (outcome === 'ignored') return false;
  if (scope?.repeats(outcome)) return true;
  const seesInnerCalls = scope !== undefined && !scope.isLate;
  if (!seesInnerCalls && nesting.followsFailure(entrance, machine, cause)) return true;
  if (outcome === 'failed') nesting.noteFailure(entrance, machine, cause);
  return false;
}

function record(
  { permit, scope }: Call,
  outcome: Outcome,
  isRepeat: boolean,
  cause: unknown,
): void {
  if (scope) scope.settle(outcome, isRepeat, cause);
  else if (isRepeat || outcome === 'ignored') permit.machine.ignore(permit);
  else if (outcome === 'succeeded') permit.machine.succeed(permit);
  else permit.machine.fail(permit, cause);
}

/** Tells the circuit and its subscribers a call's outcome. */
export function settle(call: Call, outcome: Outcome, cause: unknown): void {
  const { machine } = call.permit;
  const { environment, reporter } = machine.breaker;
  const isRepeat = isRepeated(call, outcome, cause);
  if (!call.timer?.isReported || !environment.events.wantsCalls) {
    record(call, outcome, isRepeat, cause);
    return;
  }
  const durationMs = call.timer.elapsed;
  const error = cause === undefined || cause === SLOW_CALL ? {} : { error: cause };
  const { attempt, queuedMs } = call;
  const waits = {
    ...(attempt && { attempt: attempt.number }),
    ...(queuedMs !== undefined && { queuedMs }),
  };
  // Subscribers hear of the call before the state change it causes, yet see it counted.
  environment.events.withoutInterruption(() => {
    const reported = isRepeat ? 'ignored' : outcome;
    reporter.publish(machine, { type: 'call', outcome: reported, durationMs, ...error, ...waits });
    record(call, outcome, isRepeat, cause);
  });
}
