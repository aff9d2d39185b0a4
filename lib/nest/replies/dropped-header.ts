import type { ServerResponse } from 'node:http';
import type { ArgumentsHost, ExceptionFilter } from '@nestjs/common';
import type { Environment } from '../../circuit/environment.js';
import { isRefusal } from '../../errors/call-errors.js';
import { oneLine } from '../../errors/text.js';
import { field } from '../../interop/fields.js';
import { CircuitExceptionFilter } from './circuit-exception.filter.js';

/** Calls back if the client gets a 503 with no wait. Another status is the filter's own choice. */
function whenDropped(host: ArgumentsHost, report: () => void): void {
  const response = host.switchToHttp().getResponse<ServerResponse & { raw?: ServerResponse }>();
  const raw = response.raw ?? response;
  if (raw.headersSent || typeof raw.once !== 'function') return;
  raw.once('finish', () => {
    // Headers given to `writeHead` show only in the text that was sent.
    const isSent =
      raw.hasHeader('retry-after') || /^retry-after:/im.test(String(field(raw, '_header')));
    if (raw.statusCode === 503 && !isSent) report();
  });
}

/** A stand-in, so that the user's own object is not changed. */
function watched(filter: ExceptionFilter, environment: Environment): ExceptionFilter {
  let hasWarned = false;
  const warn = (): void => {
    if (hasWarned) return;
    hasWarned = true;
    environment.log.write(
      'warn',
      `${oneLine(filter.constructor.name)} answered a circuit's refusal without Retry-After, so clients cannot tell how long to wait. ` +
        'Call setRetryAfter(exception, host) in the filter before it replies.',
    );
  };
  const value = (error: unknown, host: ArgumentsHost): unknown => {
    if (!hasWarned && isRefusal(error) && host.getType() === 'http') whenDropped(host, warn);
    return filter.catch(error, host);
  };
  return Object.create(filter, { catch: { value } }) as ExceptionFilter;
}

/** Warns once of each global filter that drops `Retry-After`. Only errors pass through here. */
export function watchFilters(filters: ExceptionFilter[], environment: Environment): void {
  for (const [index, filter] of filters.entries()) {
    if (filter instanceof CircuitExceptionFilter || typeof field(filter, 'catch') !== 'function') {
      continue;
    }
    filters[index] = watched(filter, environment);
  }
}
