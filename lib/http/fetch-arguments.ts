import { has } from '../calls/kinds/shapes.js';
import { watchedUpload } from './bad-request.js';
import { copyOfData, copyOfHeaders } from './copies.js';

type Input = Parameters<typeof fetch>[0];
type Init = RequestInit | undefined;

/** A copy of the options, to which more can be added. */
export function optionsOf(input: Input, init: Init): RequestInit {
  const options: Record<string, unknown> = {};
  // A `Request` may be given as the options, and has them all on its prototype.
  for (const name in init) options[name] = init[name as keyof RequestInit];
  if (Object.keys(options).length > 0 || !(input instanceof Request)) return options;
  // Any option at all makes `fetch` forget these two.
  return { referrer: input.referrer, referrerPolicy: input.referrerPolicy };
}

/** `fetch` reads its arguments at once, so a caller may change them before a retry or a queued request goes out. */
export function frozenArguments(input: Input, init: Init): [Input, Init] {
  const options: Record<string, unknown> = { ...optionsOf(input, init) };
  const headers = init?.headers ?? (input instanceof Request ? input.headers : undefined);
  if (headers) options.headers = copyOfHeaders(headers);
  if (init?.body) options.body = copyOfData(init.body);
  return [input instanceof URL ? new URL(input) : input, options];
}

/** The caller's own options, unless one of them must be read twice or watched. */
export function preparedOptions(input: Input, init: Init): Init {
  const body = watchedUpload(init?.body);
  const isReadOnce = has(init?.headers, 'next');
  if (!isReadOnce && body === init?.body) return init;
  const options: Record<string, unknown> = { ...optionsOf(input, init), body };
  if (isReadOnce) options.headers = copyOfHeaders(init?.headers);
  return options;
}
