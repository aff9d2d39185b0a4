import { CircuitTimeoutError, withoutStack } from '../errors/call-errors.js';
import type { Call } from './call.js';

function timeoutOf({ ownTimeout, plan }: Call): number {
  return (ownTimeout ?? plan.breaker.settings.timeout ?? Infinity) || Infinity;
}

/** The call's `timeout`, or what is left of `within` if that is less. `Infinity` for neither. */
export function timeLimitOf(call: Call): number {
  return Math.min(timeoutOf(call), call.attempt?.timeLeft ?? Infinity);
}

function timeOut(call: Call, timeoutMs: number, limit: number): void {
  const { timer, plan } = call;
  const { name, reporter, environment } = plan.breaker;
  const onTimeout = timer?.onTimeout;
  // The stack would show only the timer.
  const error = withoutStack(() => new CircuitTimeoutError(name, timeoutMs));
  const isCutShort = limit < timeoutMs;
  const isEvidence = !isCutShort || call.machine.retries.addSilence(limit / timeoutMs);
  call.expired(error, isCutShort, isEvidence, () => {
    if (!environment.events.wants('timeout')) return;
    reporter.publish(call.machine, { type: 'timeout', timeoutMs });
  });
  onTimeout?.();
}

/** Enforces the call's time limit, if it has one. `runsUserCode` says that `onTimeout` does. */
export function watchTimeout(call: Call, onTimeout: () => void, runsUserCode: boolean): void {
  const { timer, plan } = call;
  if (timer === undefined || !call.isRunning || call.hasAnswered) return;
  const limit = timeLimitOf(call);
  if (limit === Infinity) return;
  const earlier = timer.onTimeout;
  // A hot stream has several readers.
  timer.onTimeout = earlier
    ? (): void => {
        earlier();
        onTimeout();
      }
    : onTimeout;
  if (timer.isArmed) return;
  const { environment } = plan.breaker;
  const usual = limit === timeoutOf(call) ? limit : (plan.retry?.within ?? limit);
  const keepsContext =
    runsUserCode || call.hasSignal || timer.isReported || environment.events.wants('timeout');
  timer.arm(limit, usual, timeOut.bind(undefined, call, usual, limit), keepsContext);
}
