import type { Breaker } from '../circuit/breaker.js';
import { Permit } from '../circuit/permit.js';
import { retryAfter } from '../circuit/snapshot.js';
import type { Refusal, StateMachine } from '../circuit/state-machine.js';
import { CircuitBusyError, CircuitOpenError, withoutStack } from '../errors/call-errors.js';
import { Call } from './call.js';
import type { CallSignal } from './call-signal.js';

/** How an attempt went wrong, which decides whether a fallback answers it. */
export type Mishap = 'refusal' | 'failure' | 'ignored';

/** An attempt that was not admitted. Returned rather than thrown, since throwing is slow. */
export class Denial {
  constructor(
    readonly error: unknown,
    readonly mishap: Mishap,
  ) {}
}

function refuse(machine: StateMachine, refusal: Refusal): Denial {
  const { name, environment, reporter } = machine.breaker;
  const error = withoutStack(() =>
    refusal === 'busy'
      ? new CircuitBusyError(name)
      : new CircuitOpenError(name, retryAfter(machine)),
  );
  if (environment.events.wants('refusal')) {
    reporter.publish(machine, {
      type: 'refusal',
      code: error.code,
      retryAfterMs: error.retryAfterMs,
    });
  }
  return new Denial(error, 'refusal');
}

/** A request to run something through a circuit. A stream attempts it once per subscription. */
export abstract class Invocation {
  /** A stream that the method made before anyone knew it would, kept for the first subscriber. */
  private early: { stream: unknown; signal: CallSignal | undefined } | undefined = undefined;

  constructor(
    protected readonly breaker: Breaker,
    private readonly callerSignal: AbortSignal | undefined,
  ) {}

  admit(): Call | Denial {
    let machine: StateMachine;
    try {
      machine = this.machine();
    } catch (error) {
      return new Denial(error, 'ignored');
    }
    if (this.callerSignal?.aborted) {
      // The dependency was never asked, so even a timeout is not its fault.
      new Call(new Permit(machine, undefined), undefined).abandoned();
      return new Denial(this.callerSignal.reason, 'ignored');
    }
    const verdict = machine.admit();
    return typeof verdict === 'string'
      ? refuse(machine, verdict)
      : new Call(verdict, this.callerSignal);
  }

  run(call: Call): unknown {
    const { early } = this;
    if (early === undefined) return this.start(call);
    this.early = undefined;
    if (early.signal) call.useSignal(early.signal);
    return early.stream;
  }

  keepForSubscriber(stream: unknown, call: Call): void {
    call.withdraw();
    this.early = { stream, signal: call.ownSignal };
  }

  abstract get hasFallback(): boolean;

  /** The fallback for this error, ready to call, if there is one. */
  abstract fallbackFor(error: unknown, mishap: Mishap): (() => unknown) | undefined;

  /** Throws when the key is bad. */
  protected abstract machine(): StateMachine;

  protected abstract start(call: Call): unknown;
}

/** Settles the call with its error, and says how that counts. */
export function mishapOf(call: Call, error: unknown): Mishap {
  const failed = call.timeoutError ? !call.cancelled : call.threw(error);
  return failed ? 'failure' : 'ignored';
}
