import { HttpException } from '@nestjs/common';
import { field, fieldAt } from '../interop/fields.js';

function isHttpStatus(value: unknown): value is number {
  return typeof value === 'number' && value >= 100 && value < 600;
}

/** The HTTP status in an error of Nest, an HTTP client or the AWS SDK, or in a `fetch` response. */
export function httpStatusOf(error: unknown): number | undefined {
  if (error instanceof HttpException) return error.getStatus();
  for (const holder of [field(error, 'response'), error]) {
    for (const name of ['status', 'statusCode']) {
      const status = field(holder, name);
      if (isHttpStatus(status)) return status;
    }
  }
  const status = fieldAt(error, '$metadata', 'httpStatusCode');
  return isHttpStatus(status) ? status : undefined;
}

/** Where a response, or an HTTP client's error, keeps the response's headers. */
const PLACES = [
  ['response', 'headers'], // axios, got, Octokit, Google, Azure
  ['$response', 'headers'], // AWS
  ['responseHeaders'], // the AI SDK, Microsoft Graph
  ['rawResponse', 'headers'], // SDKs that Fern or Speakeasy generated
  ['headers'], // a response itself, OpenAI, Stripe
];

/** A response header by its name in lower case. `undefined` when it is missing or empty. */
export function headerOf(outcome: unknown, name: string): string | undefined {
  for (const path of PLACES) {
    const headers = fieldAt(outcome, ...path);
    if (typeof headers !== 'object' || headers === null) continue;
    const get = field(headers, 'get');
    const found: unknown =
      typeof get === 'function'
        ? get.call(headers, name)
        : Object.entries(headers).find(([key]) => key.toLowerCase() === name)?.[1];
    const value: unknown = Array.isArray(found) ? found[0] : found;
    if (typeof value === 'string' || typeof value === 'number') {
      return String(value).trim() || undefined;
    }
  }
  return undefined;
}

/** GitHub and others answer a rate limit with a 403, which only its headers tell from a denial. */
function isRateLimit(outcome: unknown): boolean {
  return (
    headerOf(outcome, 'retry-after') !== undefined ||
    headerOf(outcome, 'x-ratelimit-remaining') === '0' ||
    headerOf(outcome, 'ratelimit-remaining') === '0'
  );
}

/** Whether a status is the dependency's failure. `outcome` is the response or the error that has it. */
export function isHttpFailure(status: number, outcome: unknown): boolean {
  if (status === 403) return isRateLimit(outcome);
  // Stripe's 424 is an outage behind it. WebDAV's and a batch's follow from another request's mistake.
  if (status === 424) return headerOf(outcome, 'stripe-version') !== undefined;
  return status >= 500 || status === 408 || status === 429;
}

/** Whether a response of `fetch` or axios is the dependency's failure. */
export function isFailureStatus(response: unknown): boolean {
  return isHttpFailure(Number(field(response, 'status')), response);
}
