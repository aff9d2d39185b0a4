import { CircuitConfigError } from '../errors/config-error.js';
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
  await hook({
    url,
    method,
    attempt,
    body: exchange.body,
    header: (name) =>
      headers.has(name.toLowerCase()) ? headers.get(name.toLowerCase()) : request.header(name),
    setHeader: (name, value) => void headers.set(name.toLowerCase(), value?.toString()),
  });
  if (apartFromQuery(url) !== apartFromQuery(before)) {
    throw new CircuitConfigError(
      "beforeAttempt may change only the query of a request's URL, since the circuit has admitted it for that address.",
    );
  }
  return { headers, url: url.search === before.search ? undefined : url };
}
