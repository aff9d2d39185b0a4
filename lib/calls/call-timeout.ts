import { CircuitTimeoutError, withoutStack } from '../errors/call-errors.js';
import type { Call } from './call.js';

function timeoutOf({ ownTimeout, plan }: Call): number | undefined {
  return ownTimeout === false ? undefined : (ownTimeout ?? plan.breaker.settings.timeout);
}

/** The call's `timeout`, or what is left of `within` if that is less. */
export function timeLimitOf(call: Call): number | undefined {
  const timeout = timeoutOf(call);
  if (call.plan.retry?.within === undefined) return timeout;
  return Math.min(timeout ?? Infinity, call.attempt?.timeLeft ?? Infinity);
}

/** What the call's limit would be had it not waited before. */
function usualLimitOf(call: Call, limit: number): number {
  return limit === timeoutOf(call) ? limit : (call.plan.retry?.within ?? limit);
}

function timeOut(call: Call, limit: number, timeoutMs: number): void {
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

/** A hot stream has several readers. */
function both(first: () => void, second: () => void): () => void {
  return () => {
    first();
    second();
  };
}

/** Enforces the call's time limit, if it has one. `runsUserCode` says that `onTimeout` does. */
export function watchTimeout(call: Call, onTimeout: () => void, runsUserCode: boolean): void {
  const { timer, plan } = call;
  if (timer === undefined || !call.isRunning || call.hasAnswered) return;
  const limit = timeLimitOf(call);
  if (limit === undefined) return;
  timer.onTimeout = timer.onTimeout ? both(timer.onTimeout, onTimeout) : onTimeout;
  if (timer.isArmed) return;
  const { events } = plan.breaker.environment;
  const keepsContext =
    runsUserCode || call.hasSignal || timer.isReported || events.wants('timeout');
  timer.arm(limit, usualLimitOf(call, limit), timeOut, keepsContext);
}
