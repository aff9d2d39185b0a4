import { Policy as BuiltIn } from '../options/policy.js';

/** Accepts `Policy.Adaptive` too, but does not list it. `PolicyName` lists all four. */
export type Policy = 'max-fails' | 'max-consecutive-fails' | 'failure-rate';

// Programs written for 0.1.0 switch over the type and feed it the object's values. So the type
// cannot grow, and `Adaptive` must fit it yet never turn up in a list of those values.
/** The built-in rules for when a closed circuit opens. */
export const Policy = Object.defineProperty({ ...BuiltIn }, 'Adaptive', {
  enumerable: false,
}) as unknown as Omit<typeof BuiltIn, 'Adaptive'> & {
  /** Limits calls to what an overloaded dependency can serve, and opens when it serves none. */
  readonly Adaptive: Policy;
};
