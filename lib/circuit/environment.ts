import type { LoggerService } from '@nestjs/common';
import { type SchedulerLike, Subscription } from 'rxjs';
import type { Readers } from '../options/fields.js';
import { readImplementation } from '../options/values.js';
import { EventHub } from './events/event-hub.js';
import { LogLimiter } from './events/log-limiter.js';
import { Log } from './log.js';
import { startTimer, SystemScheduler } from './scheduler.js';

const LONGEST_TIMER_MS = 2 ** 31 - 1;

export interface EnvironmentOptions {
  /** The only source of time. Pass a `VirtualTimeScheduler` in tests. */
  scheduler?: SchedulerLike | undefined;
  /** Takes state changes and warnings. `false` silences them. Default: Nest's `Logger`. */
  logger?: LoggerService | false | undefined;
}

const readLogger = readImplementation<LoggerService>(
  ['log', 'warn', 'error'],
  'Give a logger with log, warn and error methods, or false.',
);

export const ENVIRONMENT_READERS: Readers<EnvironmentOptions> = {
  scheduler: readImplementation<SchedulerLike>(['now', 'schedule'], 'Give an RxJS scheduler.'),
  logger: (value, place) => (value === false ? false : readLogger(value, place)),
};

/** What the circuits of one application have in common. */
export class Environment {
  scheduler: SchedulerLike = new SystemScheduler();
  log = new Log();
  closed = false;
  /** The calls that wait for a retry or a slot. Unset from the time that the application closes. */
  waits: Set<{ cutShort(): void }> | undefined = new Set();
  private readonly subscriberLines = new LogLimiter(this, 'Errors in subscribers');
  readonly events = new EventHub((error) => {
    if (this.subscriberLines.allows()) this.log.threw('A subscriber', error);
  });

  use({ scheduler, logger }: EnvironmentOptions): void {
    this.scheduler = scheduler ?? this.scheduler;
    this.log = new Log(logger);
  }

  /** The time for people to read. The default scheduler's own time drifts from the calendar. */
  timestamp(): number {
    return this.scheduler instanceof SystemScheduler ? Date.now() : this.scheduler.now();
  }

  /** For work that a caller is waiting for: a script must not exit before it. */
  scheduleAwaited(work: () => void, delay: number): Subscription {
    const { scheduler } = this;
    return scheduler instanceof SystemScheduler
      ? scheduler.scheduleAwaited(work, delay)
      : scheduler.schedule(work, delay);
  }

  /** Keeps a script from exiting, for a wait that has no set end. */
  holdProcess(): Subscription {
    if (!(this.scheduler instanceof SystemScheduler)) return new Subscription();
    return new Subscription(startTimer(() => undefined, LONGEST_TIMER_MS, true));
  }

  endWaits(): void {
    const { waits = [] } = this;
    this.waits = undefined;
    for (const wait of waits) wait.cutShort();
  }

  close(): void {
    this.endWaits();
    this.closed = true;
    this.events.complete();
  }
}
