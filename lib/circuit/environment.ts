import type { LoggerService } from '@nestjs/common';
import { type SchedulerLike, Subscription } from 'rxjs';
import type { Readers } from '../options/fields.js';
import { readImplementation } from '../options/values.js';
import { type Detach, runAsIs } from './detach.js';
import { EventHub } from './events/event-hub.js';
import { LogLimiter } from './events/log-limiter.js';
import { Log } from './log.js';
import type { Timers } from './time/clock.js';
import { isRealClock, SystemClock } from './time/system-clock.js';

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

/** What the circuits of one application have in common: time, the log, events and its end. */
export class Environment implements Timers {
  readonly #system = new SystemClock();
  #scheduler: SchedulerLike | undefined = undefined;
  #log: Log;
  #isClosed = false;
  #waits: Set<{ closing(): void }> | undefined = new Set();
  readonly #timers = new Set<Subscription>();
  readonly #subscriberLines = new LogLimiter(this, 'Errors in subscribers');
  readonly #detach: Detach;
  readonly events: EventHub;

  constructor(detach: Detach = runAsIs) {
    this.#detach = detach;
    this.#log = new Log(undefined, detach);
    this.events = new EventHub((error) => {
      if (this.#subscriberLines.allows()) this.#log.threw('A subscriber', error);
    }, detach);
  }

  get log(): Log {
    return this.#log;
  }

  get closed(): boolean {
    return this.#isClosed;
  }

  get isReal(): boolean {
    return this.#scheduler === undefined && isRealClock();
  }

  /** The calls that wait for a retry or a slot. Unset from the time that the application closes. */
  get waits(): Set<{ closing(): void }> | undefined {
    return this.#waits;
  }

  use({ scheduler, logger }: EnvironmentOptions): void {
    this.#scheduler = scheduler ?? this.#scheduler;
    this.#log = new Log(logger, this.#detach);
  }

  now(): number {
    return this.#scheduler === undefined ? this.#system.now() : this.#scheduler.now();
  }

  /** The time for people to read. The system clock's own time drifts from the calendar. */
  timestamp(): number {
    return this.#scheduler?.now() ?? Date.now();
  }

  /** Closing cancels every timer, and from then on only those that a caller awaits are set. */
  after(delay: number, work: () => void, isAwaited = false): Subscription {
    if (this.#isClosed && !isAwaited) return Subscription.EMPTY;
    const timer: Subscription = new Subscription(() => this.#timers.delete(timer));
    const fire = (): void => {
      try {
        work();
      } finally {
        timer.unsubscribe();
      }
    };
    this.#timers.add(timer);
    timer.add(this.#scheduler?.schedule(fire, delay) ?? this.#system.after(delay, fire, isAwaited));
    return timer;
  }

  /** Keeps a script from exiting, for a wait that has no set end. */
  holdProcess(): Subscription {
    return this.#scheduler
      ? Subscription.EMPTY
      : this.after(LONGEST_TIMER_MS, () => undefined, true);
  }

  endWaits(): void {
    const waits = this.#waits ?? [];
    this.#waits = undefined;
    for (const wait of waits) wait.closing();
  }

  close(): void {
    this.endWaits();
    this.#isClosed = true;
    this.events.complete();
    for (const timer of this.#timers) timer.unsubscribe();
  }
}
