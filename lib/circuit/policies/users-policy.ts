import { describeError } from '../../failures/describe-error.js';
import { invalid } from '../../options/fields.js';
import type { CustomPolicy } from '../../options/policy.js';
import { readImplementation } from '../../options/values.js';
import type { Callbacks } from '../events/callbacks.js';
import type { Phase } from '../phase.js';
import type { Clock } from '../time/clock.js';
import type { Tally } from './tally.js';
import type { TripPolicy } from './trip-policy.js';

/** The user's own policy, made at the first outcome. One that throws opens nothing. */
export class UsersPolicy implements TripPolicy {
  private failures = 0;
  private policy: CustomPolicy | undefined = undefined;

  constructor(
    private readonly create: () => CustomPolicy,
    private readonly clock: Clock,
    private readonly callbacks: Callbacks,
  ) {}

  record(failed: boolean): boolean {
    if (failed) this.failures++;
    const record = (): unknown => (this.policy ??= this.create()).record(failed, this.clock.now());
    return this.callbacks.ask('policy', record) === true;
  }

  tally(): Tally {
    return { calls: 0, failures: this.failures };
  }

  entered({ state }: Phase): void {
    if (state !== 'closed') return;
    this.failures = 0;
    const policy: { reset(): unknown } | undefined = this.policy;
    this.callbacks.ask('policy', () => policy?.reset());
  }
}

/** Tries a factory, so that a broken one fails at start-up. What it made is the first to be used. */
export function provenFactory(create: () => CustomPolicy, owner: string): () => CustomPolicy {
  const place = { owner, option: 'policy' };
  const fix = 'Give a function that returns { record(failed, now), reset() }.';
  let made: unknown;
  try {
    made = create();
  } catch (error) {
    throw invalid(place, create, `It threw: ${describeError(error)}. ${fix}`);
  }
  const spare = [readImplementation<CustomPolicy>(['record', 'reset'], fix)(made, place)];
  return () => spare.pop() ?? create();
}
