import { HttpException } from '@nestjs/common';
import { redactedLine, show } from '../errors/text.js';
import { field, findInCauses } from '../interop/fields.js';
import { httpStatusOf } from './http-failure.js';

// The codes of the operating system and of this package say it all; `ERR_…` ones need their message.
const TELLING_CODE = /^(E[A-Z]+|EAI_[A-Z]+|CIRCUIT_[A-Z]+)$/;

function tellingCodeOf(error: unknown): string | undefined {
  const code = field(error, 'code');
  return typeof code === 'string' && TELLING_CODE.test(code) ? redactedLine(code) : undefined;
}

function codeOrStatusOf(error: unknown): string | undefined {
  // The status of Nest's exception is the application's answer, not the dependency's.
  const status = error instanceof HttpException ? 0 : (httpStatusOf(error) ?? 0);
  return tellingCodeOf(error) ?? (status >= 300 ? `HTTP ${status}` : undefined);
}

/** Adds only a code or a status, since a wrapper may hide other text on purpose. */
function withRootCause(message: string, error: unknown): string {
  const root = findInCauses(error, codeOrStatusOf);
  return root === undefined || message.includes(root.replace('HTTP ', ''))
    ? message
    : `${message} (${root})`;
}

/** One short line about anything that was thrown or returned. Never throws. */
export function describeError(error: unknown): string {
  try {
    // `fetch` says only "fetch failed", and keeps the code in `cause`.
    const code = tellingCodeOf(error) ?? tellingCodeOf(field(error, 'cause'));
    if (code !== undefined) return code;
    const message = field(error, 'message');
    if (typeof message === 'string' && message !== '') {
      return withRootCause(redactedLine(message), error);
    }
    const status = httpStatusOf(error);
    if (status !== undefined) return `HTTP ${status}`;
    if (error instanceof Error) return redactedLine(error.name);
    // A returned object may hold customers' data, which has no place in a log.
    return typeof error === 'object' && error !== null ? 'an object' : show(error);
  } catch {
    return 'an unreadable error';
  }
}
