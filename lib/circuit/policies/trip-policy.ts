import { invalid } from '../../options/fields.js';
import { type CustomPolicy, Policy } from '../../options/policy.js';
import type { Settings } from '../../options/settings.js';
import { readImplementation } from '../../options/values.js';
import { AdaptivePolicy } from '../adaptive/adaptive-policy.js';
import { describeError } from '../failures/describe-error.js';
import type { Permit } from '../permit.js';
import type { StateMachine } from '../state-machine.js';
import { CountWindow } from './count-window.js';
import { EndlessCount } from './endless-count.js';
import { meetsPolicy } from './rules.js';
import { type Clock, FailureCount, type Memory, type Tally } from './tally.js';
import { TimeWindow } from './time-window.js';

export interface PolicyContext extends Clock {
  readonly settings: Settings;
  /** The instance that proved the custom policy's factory, for the first machine that needs one. */
  sparePolicy: CustomPolicy | undefined;
  /** Logs an error thrown by the user's function behind an option. */
  callbackThrew(option: string, error: unknown): void;
  gavePromise(option: string, answer: unknown): boolean;
}

/** Decides when one state machine leaves the closed state. */
export interface TripPolicy {
  /** `true` opens. */
  record(failed: boolean, permit: Permit): boolean;
  tally(): Tally;
  reset(): void;
  /** For the log, if the opening that is about to happen suggests that another policy would suit better. */
  advice?(): string | undefined;
}

class BuiltInPolicy implements TripPolicy {
  constructor(
    private readonly context: PolicyContext,
    private readonly memory: Memory,
    /** A success can complete a rate's minimum; it can never raise a count. */
    private readonly judgesSuccesses: boolean,
  ) {}

  record(failed: boolean): boolean {
    this.memory.add(failed, this.context);
    return (failed || this.judgesSuccesses) && meetsPolicy(this.memory, this.context.settings);
  }

  tally(): Tally {
    this.memory.age?.(this.context);
    return this.memory;
  }

  reset(): void {
    this.memory.clear();
  }

  advice(): string | undefined {
    return this.memory.advice?.();
  }
}

class UsersPolicy implements TripPolicy {
  private readonly count = new FailureCount(false);
  private policy: CustomPolicy | undefined;

  constructor(
    private readonly context: PolicyContext,
    private readonly create: () => CustomPolicy,
  ) {}

  record(failed: boolean): boolean {
    this.count.add(failed);
    try {
      this.policy ??= this.obtain();
      const verdict: unknown = this.policy.record(failed, this.context.now());
      return !this.context.gavePromise('policy', verdict) && verdict === true;
    } catch (error) {
      this.context.callbackThrew('policy', error);
      return false;
    }
  }

  tally(): Tally {
    return this.count;
  }

  reset(): void {
    this.count.clear();
    try {
      const policy: { reset(): unknown } | undefined = this.policy;
      this.context.gavePromise('policy', policy?.reset());
    } catch (error) {
      this.context.callbackThrew('policy', error);
    }
  }

  private obtain(): CustomPolicy {
    const spare = this.context.sparePolicy;
    this.context.sparePolicy = undefined;
    return spare ?? this.create();
  }
}

export function createTripPolicy(machine: StateMachine): TripPolicy {
  const context = machine.breaker;
  const { policy, window } = context.settings;
  if (policy === Policy.Adaptive) return new AdaptivePolicy(machine);
  if (typeof policy === 'function') return new UsersPolicy(context, policy);
  const isRate = policy === Policy.FailureRate;
  let memory: Memory;
  if (window?.calls !== undefined) memory = new CountWindow(window.calls);
  else if (window?.duration !== undefined) memory = new TimeWindow(window.duration, isRate);
  else if (policy === Policy.MaxFails) memory = new EndlessCount();
  else memory = new FailureCount(true);
  return new BuiltInPolicy(context, memory, isRate);
}

/** Whether counts made under one set of settings still mean the same under the other. */
export function countsAlike(one: Settings, other: Settings): boolean {
  return (
    one.policy === other.policy &&
    one.window?.calls === other.window?.calls &&
    one.window?.duration === other.window?.duration
  );
}

/** Tries a custom policy's factory, so that a broken one fails at start-up. */
export function tryPolicyFactory({ policy }: Settings, owner: string): CustomPolicy | undefined {
  if (typeof policy !== 'function') return undefined;
  const place = { owner, option: 'policy' };
  const fix = 'Give a function that returns { record(failed, now), reset() }.';
  let made: unknown;
  try {
    made = policy();
  } catch (error) {
    throw invalid(place, policy, `It threw: ${describeError(error)}. ${fix}`);
  }
  return readImplementation<CustomPolicy>(['record', 'reset'], fix)(made, place);
}
