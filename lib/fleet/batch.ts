import type { Breaker } from '../circuit/breaker.js';
import type { StateMachine } from '../circuit/state-machine.js';
import { Policy } from '../options/policy.js';
import { BUCKETS } from './pooling.js';
import type { Outcomes } from './protocol.js';

/**
 * Outcomes that the fleet has not been told yet: a few counters, however long the store is away.
 * Successes matter only beside failures, so they wait here until the fleet has seen one.
 */
export class Batch {
  /** The fleet wants to hear of successes. */
  watching = false;
  private successes: number;
  private failures = 0;
  private streak = 0;
  private earlier = 0;
  private isSucceeding = false;

  constructor(
    private readonly breaker: Pick<Breaker, 'settings' | 'now'>,
    private readonly machine: Pick<StateMachine, 'policy'>,
  ) {
    const { calls, failures } = machine.policy.tally();
    this.successes = Math.max(0, calls - failures);
  }

  get isEmpty(): boolean {
    return this.failures === 0 && (!this.watching || this.successes + this.earlier === 0);
  }

  addSuccess(): void {
    this.successes++;
    this.isSucceeding = this.watching;
    this.streak = 0;
  }

  addFailure(): void {
    this.watch();
    this.failures++;
    this.streak++;
  }

  watch(): void {
    const { policy, window } = this.breaker.settings;
    const countsSuccesses =
      policy === Policy.MaxConsecutiveFails ||
      policy === Policy.FailureRate ||
      window?.calls !== undefined;
    if (this.watching || !countsSuccesses) return;
    this.watching = true;
    // What waited came before the failure, so it may neither end its streak nor push it out.
    if (window?.calls !== undefined) this.earlier = this.successes;
    if (window?.duration === undefined) this.successes = 0;
  }

  /** Gives up waiting for a failure: a window without a job's successes would hold only failures. */
  release(): boolean {
    if (this.breaker.settings.window !== undefined) this.watching = true;
    return !this.isEmpty;
  }

  take(): Outcomes {
    let { failures, earlier } = this;
    let successes = this.watching ? this.successes : 0;
    if (this.breaker.settings.window !== undefined) {
      // What has left this instance's window is too old for the fleet's.
      const tally = this.machine.policy.tally();
      failures = Math.min(failures, tally.failures);
      successes = Math.min(successes, tally.calls - tally.failures);
      earlier = Math.min(earlier, tally.calls - tally.failures - successes);
    }
    const streak = Math.min(this.streak, failures);
    const dated = this.date(successes);
    const { isSucceeding } = this;
    this.clear();
    return {
      successes: dated.length > 0 ? 0 : successes,
      failures,
      streak,
      earlier,
      dated,
      isSucceeding,
    };
  }

  clear(): void {
    this.successes = this.failures = this.streak = this.earlier = 0;
    this.isSucceeding = false;
  }

  /**
   * The ages of the latest successes. Stamped on arrival, those that waited would outlive the
   * failures after them, and keep the fleet closed while every instance opens by itself.
   */
  private date(successes: number): Outcomes['dated'] {
    const { breaker, machine } = this;
    const span = (breaker.settings.window?.duration ?? 0) / BUCKETS;
    const dated: { age: number; calls: number }[] = [];
    let left = successes;
    for (const bucket of machine.policy.tally().buckets?.toReversed() ?? []) {
      const calls = Math.min(left, bucket.calls - bucket.failures);
      if (calls === 0) continue;
      const age = Math.round(breaker.now() - bucket.start);
      const last = dated.at(-1);
      if (last && age - last.age < span) last.calls += calls;
      else dated.push({ age, calls });
      left -= calls;
    }
    return dated;
  }
}
