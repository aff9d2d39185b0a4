import type { Phase } from './phase.js';
import type { StateMachine } from './state-machine.js';

/**
 * Ties a call to the phase that admitted it. All calls of a closed phase share one permit and its
 * promise handlers, so the closed path allocates nothing of its own.
 */
export class Permit {
  private onValue: (<T>(value: T) => T) | undefined = undefined;
  private onError: ((error: unknown) => never) | undefined = undefined;

  constructor(
    readonly machine: StateMachine,
    /** None for a call that `observeOnly` let through: it adds to the totals only. */
    readonly phase: Phase | undefined,
  ) {}

  /** Settles one call with the promise's outcome, and passes that on. */
  follow<T>(promise: Promise<T>): Promise<T> {
    return promise.then(this.onValue ?? this.createHandlers(), this.onError);
  }

  private createHandlers(): <T>(value: T) => T {
    const { machine } = this;
    this.onError = (error) => {
      if (machine.breaker.isFailure(error)) machine.fail(this, error);
      else machine.ignore(this);
      throw error;
    };
    return (this.onValue = (value) => {
      machine.succeed(this);
      return value;
    });
  }
}
