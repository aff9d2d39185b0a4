import { Policy as BuiltIn } from '../options/policy.js';

/** A built-in rule. It accepts `Policy.Adaptive` too, but does not list it. */
export type Policy = 'max-fails' | 'max-consecutive-fails' | 'failure-rate';

// Programs written for 0.1.0 switch over the type, so it cannot grow. They also assign the object's
// values to it, so `Adaptive` must fit it. That API never hands them a policy they did not pick.
/** The built-in rules for when a closed circuit opens. */
export const Policy = BuiltIn as unknown as Omit<typeof BuiltIn, 'Adaptive'> & {
  /** Limits calls to what an overloaded dependency can serve, and opens when it serves none. */
  readonly Adaptive: Policy;
};
