import { field, fieldAt } from '../interop/fields.js';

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
