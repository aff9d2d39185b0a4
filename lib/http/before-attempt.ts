import { CircuitConfigError } from '../errors/config-error.js';
import { show } from '../errors/text.js';
import { invalid } from '../options/fields.js';
import type { Changes, Exchange } from './exchange.js';
import type { RequestAttempt } from './http-options.js';

const apartFromQuery = (url: URL): string => url.href.replace(/[?#].*/, '');

/** Runs the user's `beforeAttempt`, and gives what that has changed. */
export async function askForChanges(
  hook: (request: RequestAttempt) => unknown,
  exchange: Exchange,
  attempt: number,
): Promise<Changes | undefined> {
  const request = exchange.describe(true);
  if (request === undefined) return undefined;
  const { url, method } = request;
  const before = new URL(url);
  const headers = new Map<string, string | undefined>();
  const setHeader = (name: string, value: unknown): void => {
    if (value !== undefined && typeof value !== 'string' && typeof value !== 'number') {
      const place = { owner: 'beforeAttempt', option: `the header ${show(name)}` };
      throw invalid(place, value, 'Give text or a number. Await a promise first.');
    }
    headers.set(name.toLowerCase(), value?.toString());
  };
  // Frozen, so that an assignment fails and is not lost.
  await hook(
    Object.freeze<RequestAttempt>({
      url,
      method,
      attempt,
      body: exchange.body,
      header: (name) =>
        headers.has(name.toLowerCase()) ? headers.get(name.toLowerCase()) : request.header(name),
      setHeader,
    }),
  );
  if (apartFromQuery(url) !== apartFromQuery(before)) {
    throw new CircuitConfigError(
      "beforeAttempt may change only the query of a request's URL, since the circuit has admitted it for that address.",
    );
  }
  return { headers, url, hasNewQuery: url.search !== before.search };
}
