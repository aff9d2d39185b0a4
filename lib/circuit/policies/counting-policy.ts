import { Policy } from '../../options/policy.js';
import type { Config } from '../config.js';
import type { Phase } from '../phase.js';
import type { Clock } from '../time/clock.js';
import { meetsPolicy, type SlidingWindow, type Tally } from './tally.js';
import type { TripPolicy } from './trip-policy.js';

/** `MaxFails`, `MaxConsecutiveFails` and `FailureRate`: a threshold on what a memory holds. */
export class CountingPolicy implements TripPolicy {
  /** A success can complete a rate's minimum; it can never raise a count. */
  private readonly judgesSuccesses: boolean;

  constructor(
    private readonly config: Config,
    private readonly clock: Clock,
    private readonly memory: SlidingWindow,
  ) {
    this.judgesSuccesses = config.settings.policy === Policy.FailureRate;
  }

  record(failed: boolean): boolean {
    this.memory.add(failed, this.clock);
    return (failed || this.judgesSuccesses) && meetsPolicy(this.memory, this.config.settings);
  }

  tally(): Tally {
    this.memory.age?.(this.clock);
    return this.memory;
  }

  entered({ state }: Phase): void {
    if (state === 'closed') this.memory.clear();
  }

  advice(): string | undefined {
    return this.memory.advice?.();
  }
}
