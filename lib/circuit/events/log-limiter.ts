import type { Log } from '../log.js';
import type { Clock } from '../time/clock.js';

const LINES = 10;
const PERIOD_MS = 10_000;

/** Keeps one source of log lines from flooding the log, and says what it left out. */
export class LogLimiter {
  private periodEnd = -Infinity;
  private lines = 0;

  constructor(
    private readonly environment: Clock & { readonly log: Log },
    private readonly subject: string,
  ) {}

  allows(): boolean {
    const { log } = this.environment;
    const now = this.environment.now();
    if (now >= this.periodEnd) {
      if (this.lines > LINES) {
        log.write('warn', `${this.subject}: ${this.lines - LINES} were not logged`);
      }
      this.periodEnd = now + PERIOD_MS;
      this.lines = 0;
    }
    if (++this.lines === LINES + 1) {
      log.write(
        'warn',
        `${this.subject}: over ${LINES} in ${PERIOD_MS / 1000}s, leaving out the rest`,
      );
    }
    return this.lines <= LINES;
  }
}
