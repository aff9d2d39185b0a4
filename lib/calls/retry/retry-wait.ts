import { AsyncResource } from 'node:async_hooks';
import type { Subscription } from 'rxjs';
import type { Denial } from '../../circuit/retries.js';
import type { Call } from '../call.js';
import { fallBackUnheard } from '../fallback.js';
import { type Interruption, Wait } from '../waiting/wait.js';
import { Attempt } from './attempt.js';
import { noteGivingUp } from './given-up.js';

export function deny({ machine }: Call, attempt: Attempt, error: unknown, denied: Denial): void {
  machine.retries.count('denied');
  machine.breaker.reporter.retried(machine, { attempt: attempt.number, error, denied });
}

/** The time between a failed attempt and the next. The call holds nothing meanwhile. */
export class RetryWait extends Wait {
  private readonly timer: Subscription;

  constructor(
    call: Call,
    private readonly failed: Attempt,
    private readonly error: unknown,
    delay: number,
  ) {
    super(call, failed.context ?? new AsyncResource('CircuitRetry'));
    this.begin();
    this.timer = call.plan.breaker.environment.scheduleAwaited(() => {
      this.end(this.tryAgain.bind(this));
    }, delay);
  }

  protected letGo(): void {
    this.timer.unsubscribe();
  }

  protected interrupted(why: Interruption): void {
    if (why !== 'deserted') {
      this.giveUp();
      return;
    }
    this.call.machine.retries.refund();
    this.failed.discardOutcome(this.call);
    // For a subscriber to a shared stream that comes later still.
    this.later.give({ isError: true, value: this.error });
  }

  private tryAgain(): void {
    const { call, failed, error } = this;
    const { breaker, attempt } = call.plan;
    const timeLeft = failed.timeLeft - (call.timer?.elapsed ?? 0);
    // The key may have been evicted, and have another machine by now.
    if (!breaker.machine(call.machine.key).retries.areWelcome) {
      deny(call, failed, error, 'circuit');
      this.giveUp();
    } else if (timeLeft <= 0) this.giveUp();
    else this.later.giveResultOf(() => attempt(call.again(new Attempt(timeLeft, call))));
  }

  private giveUp(): void {
    const { call, later } = this;
    call.machine.retries.refund();
    noteGivingUp(this.failed, this.error);
    later.give(later.hasReaders ? call.fallBack() : fallBackUnheard(call));
  }
}
