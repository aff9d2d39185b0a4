import type { Circuit } from '../calls/circuit.js';
import { CircuitHandle } from '../calls/circuit-handle.js';
import { circuitLabel } from '../errors/text.js';
import { closeBody } from '../interop/close.js';
import { field } from '../interop/fields.js';
import { abortReason } from '../interop/signals.js';
import { invalid, type Readers, readOptions } from '../options/fields.js';
import { FetchExchange } from './fetch-exchange.js';
import { HttpGuard } from './http-guard.js';
import { HTTP_READERS, type HttpGuardOptions, type HttpSettings } from './http-options.js';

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

/** An abort between attempts leaves the last outcome, where `fetch` rejects with the reason. */
function rejectIfAborted(answer: Promise<unknown>, signal: AbortSignal): Promise<unknown> {
  const check = (outcome: unknown): unknown => {
    if (!signal.aborted || field(outcome, 'name') === 'AbortError') return outcome;
    closeBody(outcome);
    throw abortReason(signal);
  };
  return answer.then(check, (error: unknown) => {
    throw check(error);
  });
}

/**
 * A `fetch` whose requests go through the circuit, each host with a key of its own. A redirect
 * counts for the host that was asked. An error of your own side, such as a bad URL, is not counted.
 */
export function guardFetch(circuit: Circuit, options?: FetchGuardOptions): typeof fetch {
  const { breaker, key } = CircuitHandle.insideOf(circuit, 'guardFetch');
  const owner = `guardFetch on ${circuitLabel(breaker.name)}`;
  // Taken now, so that the result can be put in the global one's place.
  const { fetch: send = fetch, ...settings } = readOptions(options, owner, READERS);
  const guard = new HttpGuard(breaker, key, settings, 'guardFetch');
  // Not an async function, whose frame every waiting request would hold.
  return (input, init) => {
    try {
      const exchange = new FetchExchange(send, input, init);
      const answer = guard.send(exchange);
      const signal = settings.retry && exchange.callerSignal;
      return (signal ? rejectIfAborted(answer, signal) : answer) as Promise<Response>;
    } catch (error) {
      return Promise.reject(error);
    }
  };
}
