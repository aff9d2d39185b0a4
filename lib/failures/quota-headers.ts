import { headerOf, httpStatusOf } from './http-failure.js';

const NUMBER = /^\d+(\.\d+)?$/;
/** The drafts of the standard, GitHub and most others, and Okta and X. */
const PREFIXES = ['ratelimit', 'x-ratelimit', 'x-rate-limit'];
/** From these on, a reset is a moment since 1970, in seconds or in milliseconds, and not a wait. */
const EPOCH_SECONDS = 1e9;
const EPOCH_MS = 1e12;
/** `Date` is in whole seconds, so it is better than our own clock only if that is off by more. */
const SKEW_MS = 2000;

function waitUntil(reset: number, outcome: unknown): number {
  if (reset < EPOCH_SECONDS) return reset * 1000;
  const theirs = Date.parse(headerOf(outcome, 'date') ?? '');
  const now = Math.abs(theirs - Date.now()) > SKEW_MS ? theirs : Date.now();
  return Math.max(0, (reset < EPOCH_MS ? reset * 1000 : reset) - now);
}

/** `RateLimit` is `"name";r=0;t=30` for each quota, or was `limit=100, remaining=0, reset=30`. */
function resetsIn(header: string): number[] {
  const unquoted = header.replace(/"(?:[^"\\]|\\.)*"/g, '');
  return (unquoted.includes('remaining=') ? [unquoted] : unquoted.split(','))
    .filter((quota) => /\b(r|remaining)=0(?![\d.])/.test(quota))
    .map((quota) => Number(/\b(?:t|reset)=(\d+)/.exec(quota)?.[1]))
    .filter((reset) => reset >= 0);
}

/** The milliseconds until a spent quota resets. These headers also come while some of it is left. */
export function quotaReset(outcome: unknown): number | undefined {
  const resets = resetsIn(headerOf(outcome, 'ratelimit') ?? '');
  for (const prefix of PREFIXES) {
    const reset = headerOf(outcome, `${prefix}-reset`) ?? '';
    if (!NUMBER.test(reset)) continue;
    const remaining = headerOf(outcome, `${prefix}-remaining`);
    const isSpent =
      remaining === undefined ? httpStatusOf(outcome) === 429 : Number(remaining) === 0;
    if (isSpent) resets.push(Number(reset));
  }
  if (resets.length === 0) return undefined;
  return Math.max(...resets.map((reset) => waitUntil(reset, outcome)));
}
