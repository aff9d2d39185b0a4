import { field } from './shapes.js';

// Date.parse accepts nearly anything, "-5" included; every HTTP date starts with a weekday.
const HTTP_DATE = /^(Mon|Tue|Wed|Thu|Fri|Sat|Sun)/i;

function retryAfterIn(headers: unknown): unknown {
  if (typeof headers !== 'object' || headers === null) return undefined;
  const get = field(headers, 'get');
  if (typeof get === 'function') return get.call(headers, 'retry-after');
  return Object.entries(headers).find(([name]) => name.toLowerCase() === 'retry-after')?.[1];
}

/**
 * For `openIntervalFor`: the milliseconds that a `Retry-After` header asks for, in an axios or got
 * error or a `fetch` response. `undefined` when there is no readable header.
 */
export function retryAfterHeader(error: unknown): number | undefined {
  const header = retryAfterIn(
    field(field(error, 'response'), 'headers') ?? field(error, 'headers'),
  );
  const text = String(Array.isArray(header) ? header[0] : header).trim();
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text) * 1000;
  if (!HTTP_DATE.test(text)) return undefined;
  // The oldest HTTP date format names no zone, and means GMT.
  const date = Date.parse(/\d:\d\d \d{4}$/.test(text) ? `${text} GMT` : text);
  return Number.isNaN(date) ? undefined : Math.max(0, date - Date.now());
}
