import type { Refusal } from '../../circuit/admission/admission.js';
import type { Phase } from '../../circuit/phase.js';
import { retryAfter } from '../../circuit/snapshot.js';
import {
  CircuitBusyError,
  CircuitOpenError,
  type RefusalError,
  withoutStack,
} from '../../errors/call-errors.js';
import { isCausedBy } from '../../interop/fields.js';
import type { Call } from '../call.js';

/** The half-open phase that refused each call for want of a probe's permit. */
const refusingPhases = new WeakMap<object, Phase>();

function expectedWait({ partition, background }: Call, reason: Refusal): number | undefined {
  if (background) return undefined;
  const isLimited = reason === 'limited' || partition.bulkhead.slots.free > 0;
  const wait = isLimited
    ? partition.admission.limiter?.interval
    : partition.bulkhead.expectedWait();
  return wait === undefined ? undefined : Math.max(1, Math.ceil(wait));
}

/** `by` is given where the call has waited in vain, and may not ask again. */
export function block(call: Call, reason: Refusal, by?: 'queue'): void {
  const { breaker } = call.plan;
  const { machine, admission } = call.partition;
  const isOpen = reason === 'open';
  const error = withoutStack(() =>
    isOpen
      ? new CircuitOpenError(breaker.name, retryAfter(breaker, machine.phase))
      : new CircuitBusyError(breaker.name, expectedWait(call, reason)),
  );
  if (isOpen && machine.phase.state === 'half-open') refusingPhases.set(error, machine.phase);
  call.error = error;
  call.refusal = { reason, by: by ?? (isOpen ? admission.ramp : undefined) };
  call.moveTo('blocked');
}

/** Asking a ramp twice would double the share that it admits. */
export function refusalStands({ refusal, partition }: Call): boolean {
  if (refusal?.by === undefined) return false;
  return refusal.by === 'queue' || refusal.by === partition.admission.ramp;
}

/** Once for a call, though its stream asks again each time that it is read. */
export function countRefusal(call: Call): void {
  if (call.outcome !== undefined) return;
  const { partition, queuedMs } = call;
  const { environment, reporter, meter } = call.plan.breaker;
  call.outcome = 'refused';
  partition.count('refused');
  if (call.refusal?.reason === 'busy') meter?.refusedAsBusy();
  if (!environment.events.wants('refusal')) return;
  const { code, retryAfterMs } = call.error as RefusalError;
  const limit = call.refusal?.reason === 'limited' && partition.limit;
  reporter.publish(partition.key, {
    type: 'refusal',
    code,
    retryAfterMs,
    ...(limit && { limit }),
    ...(queuedMs !== undefined && { queuedMs }),
  });
}

/**
 * A probe that ends in its own circuit's refusal made an inner call that was not recognised as its
 * own. No probe could ever succeed, so this one is taken as a success, and real calls decide.
 */
export function rescueProbe({ context, outcome, error, plan, partition }: Call): boolean {
  const { permit } = context;
  if (permit?.role !== 'probe' || outcome !== undefined) return false;
  if (!isCausedBy(error, (cause) => refusingPhases.get(cause as object) === permit.phase)) {
    return false;
  }
  plan.breaker.reporter.mistake(
    `${plan.label} made an inner call that lost its async context, so it was refused and the probe proved nothing. ` +
      'Letting calls through instead. Wrap the callback that makes the call in AsyncResource.bind().',
  );
  partition.credit(permit);
  return true;
}
