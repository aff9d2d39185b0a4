import { asSignal } from '../calls/call-signal.js';
import type { Circuit } from '../calls/circuit.js';
import { CircuitHandle } from '../calls/circuit-handle.js';
import { closeBody } from '../calls/discard/close.js';
import { field } from '../circuit/failures/shapes.js';
import { circuitLabel } from '../errors/text.js';
import { invalid, readOptions, type Readers } from '../options/fields.js';
import { frozenArguments, optionsOf, preparedOptions } from './fetch-arguments.js';
import { HttpGuard } from './http-guard.js';
import {
  type GuardedRequest,
  HTTP_READERS,
  type HttpGuardOptions,
  type HttpSettings,
} from './http-options.js';

export interface FetchGuardOptions extends HttpGuardOptions {
  /** The `fetch` to guard. Default: the global one, as it is when you call `guardFetch`. */
  fetch?: typeof fetch | undefined;
}

const READERS: Readers<HttpSettings & { fetch?: typeof fetch }> = {
  ...HTTP_READERS,
  fetch: (value, place) => {
    if (typeof value === 'function') return value as typeof fetch;
    throw invalid(place, value, 'Give a function that works as fetch does.');
  },
};

function describe(input: unknown, init: RequestInit | undefined): GuardedRequest | undefined {
  const given = field(input, 'url') ?? input;
  try {
    return {
      url: new URL(given as string),
      method: (
        init?.method ??
        (field(input, 'method') as string | undefined) ??
        'GET'
      ).toUpperCase(),
      header: (name) =>
        new Headers(init?.headers ?? (field(input, 'headers') as Headers)).get(name) ?? undefined,
    };
  } catch {
    return undefined;
  }
}

/** A `fetch` whose requests go through the circuit, each host with a key of its own. */
export function guardFetch(circuit: Circuit, options?: FetchGuardOptions): typeof fetch {
  const { breaker, key } = CircuitHandle.insideOf(circuit, 'guardFetch');
  const owner = `guardFetch on ${circuitLabel(breaker.name)}`;
  // Taken now, so that the result can be put in the global one's place.
  const { fetch: send = fetch, ...settings } = readOptions(options, owner, READERS);
  const guard = new HttpGuard(breaker, key, settings, 'guardFetch');
  return async (target, given) => {
    const prepared = preparedOptions(target, given);
    const [input, init] = guard.mayWait ? frozenArguments(target, prepared) : [target, prepared];
    const callerSignal = asSignal(
      init?.signal === undefined ? field(input, 'signal') : init.signal,
    );
    // An abort between attempts leaves the last outcome, where `fetch` rejects with the reason.
    const checkAbort = (outcome: unknown): void => {
      if (!callerSignal?.aborted || settings.retry === undefined) return;
      closeBody(outcome);
      throw callerSignal.reason;
    };
    let response: unknown;
    try {
      response = await guard.send({
        request: describe(input, init),
        body: init?.body ?? field(input, 'body'),
        callerSignal,
        send: (signal) => send(input, signal ? { ...optionsOf(input, init), signal } : init),
      });
    } finally {
      checkAbort(response);
    }
    return response as Response;
  };
}
