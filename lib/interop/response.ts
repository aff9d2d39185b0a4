import { has } from './shapes.js';

/** What `new Response()` cannot be given, or would copy. */
const KEPT = ['url', 'redirected', 'type', 'status', 'statusText', 'ok', 'headers'] as const;

/** By shape, for the sake of `undici`'s own class. */
export function isFetchResponse(value: unknown): value is Response {
  return has(value, 'clone') && has(value, 'arrayBuffer') && 'redirected' in (value as object);
}

function dress(copy: Response, original: Response): Response {
  const clone = copy.clone.bind(copy);
  const members = [
    ...KEPT.map((name) => [name, original[name]] as const),
    ['clone', () => dress(clone(), original)] as const,
  ];
  for (const [name, value] of members) {
    Object.defineProperty(copy, name, { value, writable: true, configurable: true });
  }
  return Object.assign(copy, Object.fromEntries(Object.entries(original)));
}

/** The same response with another body. */
export function withBody(response: Response, body: ReadableStream): Response {
  const { status, headers } = response;
  // A server may send a status that the constructor refuses.
  const init = { status: status < 600 ? status : 200, headers };
  return dress(new (response.constructor as typeof Response)(body, init), response);
}
