import { Logger, type LoggerService } from '@nestjs/common';
import { describeError } from '../failures/describe-error.js';
import { runAsIs } from './detach.js';

const CONTEXT = 'CircuitBreaker';

type Level = 'log' | 'warn' | 'error';

/** Writes to the user's logger, which may throw, reject or be switched off. */
export class Log {
  private readonly logger: LoggerService | false;

  constructor(
    logger?: LoggerService | false,
    private readonly detach = runAsIs,
  ) {
    this.logger = logger ?? new Logger(CONTEXT);
  }

  write(level: Level, message: string): void {
    const { logger } = this;
    if (logger === false) return;
    try {
      this.detach(() => {
        const result: unknown = logger[level](message);
        if (result instanceof Promise) result.catch(() => undefined);
      });
    } catch {
      // There is nowhere left to report it.
    }
  }

  /** Reports users' code that threw where nobody could be told. */
  threw(culprit: string, error: unknown): void {
    this.write('error', `${culprit} threw: ${describeError(error)}`);
  }
}
