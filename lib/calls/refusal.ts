import type { Refusal } from '../circuit/admission/gate.js';
import type { Ramp } from '../circuit/admission/ramp.js';
import { isCausedBy } from '../circuit/causes.js';
import type { Permit } from '../circuit/permit.js';
import type { Phase } from '../circuit/phase.js';
import { retryAfter } from '../circuit/snapshot.js';
import type { StateMachine } from '../circuit/state-machine.js';
import {
  CircuitBusyError,
  CircuitOpenError,
  type RefusalError,
  withoutStack,
} from '../errors/call-errors.js';

/** The half-open period that refused each call for want of a probe slot. */
const refusingPeriods = new WeakMap<object, Phase>();

/** A call's refusal. A stream asks again when it is read, and is still counted only once. */
export class Refused {
  /** Unset while the call waits in the queue instead. */
  error: RefusalError | undefined;
  private readonly ramp: Ramp | undefined;
  private readonly isLimited: boolean;
  private isCounted: boolean;
  private isQueueable: boolean;

  constructor(
    private readonly machine: StateMachine,
    refusal: Refusal,
    earlier: Refused | undefined,
    /** It ends a wait in the queue. */
    private readonly isFinal = false,
  ) {
    const { phase, breaker } = machine;
    const isBusy = refusal !== 'open';
    this.error = withoutStack(() =>
      isBusy
        ? new CircuitBusyError(breaker.name)
        : new CircuitOpenError(breaker.name, retryAfter(machine)),
    );
    this.ramp = isBusy ? undefined : machine.admission.ramp;
    this.isLimited = refusal === 'limited';
    this.isQueueable = refusal === 'busy' && !isFinal && breaker.settings.maxQueued > 0;
    this.isCounted = earlier?.isCounted ?? false;
    if (!isBusy && phase.state === 'half-open') refusingPeriods.set(this.error, phase);
  }

  /** Asking a ramp twice would double the share that it admits. */
  get stands(): boolean {
    return this.isFinal || (this.ramp !== undefined && this.ramp === this.machine.admission.ramp);
  }

  get mayQueue(): boolean {
    return this.isQueueable;
  }

  /** The call waits in the queue instead. */
  postpone(): void {
    this.error = undefined;
    this.isQueueable = false;
  }

  count(queuedMs: number | undefined): void {
    const { machine, error } = this;
    if (this.isCounted || error === undefined) return;
    this.isCounted = true;
    const { environment, reporter } = machine.breaker;
    machine.count('refused');
    if (environment.events.wants('refusal')) {
      const limit = this.isLimited ? machine.adaptive?.limit : undefined;
      reporter.publish(machine, {
        type: 'refusal',
        code: error.code,
        retryAfterMs: error.retryAfterMs,
        ...(limit && { limit }),
        ...(queuedMs !== undefined && { queuedMs }),
      });
    }
  }
}

/**
 * A probe that ends in its own circuit's refusal made an inner call that was not recognised as its
 * own. No probe could ever succeed, so this one is taken as a success, and real calls decide.
 */
export function rescueProbe(permit: Permit, error: unknown, label: string): boolean {
  const { machine, phase } = permit;
  if (!isCausedBy(error, (cause) => refusingPeriods.get(cause as object) === phase)) return false;
  machine.breaker.reporter.mistake(
    `${label} made an inner call that lost its async context, so it was refused and the probe proved nothing. ` +
      'Letting calls through instead. Wrap the callback that makes the call in AsyncResource.bind().',
  );
  machine.credit(permit);
  return true;
}
