import type { Circuit } from '../calls/circuit.js';
import { CircuitHandle } from '../calls/circuit-handle.js';
import type { Breaker } from '../circuit/breaker.js';
import { CircuitConfigError } from '../errors/config-error.js';
import { circuitLabel, show } from '../errors/text.js';
import { field } from '../interop/fields.js';
import { has } from '../interop/shapes.js';
import { readOptions } from '../options/fields.js';
import {
  type Adapter,
  type Axios,
  type AxiosConfig,
  BuiltIns,
  wrapAdapters,
} from './axios-adapters.js';
import { rejectAsAxios } from './axios-error.js';
import { AxiosExchange } from './axios-exchange.js';
import { willHitCache } from './cache-hits.js';
import { HttpGuard } from './http-guard.js';
import { HTTP_READERS, type HttpGuardOptions } from './http-options.js';

/** An axios instance, or the `HttpService` of `@nestjs/axios`. */
export type AxiosClient = { interceptors: object } | { axiosRef: { interceptors: object } };

/** Each instance's latest guard. */
const guards = new WeakMap<object, HttpGuard>();

function instanceOf(client: unknown): Axios {
  const instance = field(client, 'axiosRef') ?? client;
  if (!has(instance, 'request') || !has(instance, 'getUri')) {
    throw new CircuitConfigError(
      `guardAxios: the client is ${show(client)}. Give an axios instance or an HttpService.`,
    );
  }
  // An instance does not know its version. This method came with 1.0.
  if (has((instance as Axios).interceptors.request, 'clear')) return instance as Axios;
  throw new CircuitConfigError('guardAxios: this axios is too old. Use axios 1.3.1 or later.');
}

function warnOfSharing(client: AxiosClient, instance: Axios, breaker: Breaker): void {
  const earlier = guards.get(instance)?.breaker;
  const fix =
    'Give each client an instance of its own, with HttpModule.register({}) or axios.create().';
  if (earlier && earlier.name !== breaker.name && !earlier.environment.closed) {
    breaker.reporter.adviseOnce(
      `guardAxios took over an axios instance from ${circuitLabel(earlier.name)}, which now gets none of its requests. ${fix}`,
      'axios',
    );
  } else if ((client as unknown) !== instance && has(instance, 'isAxiosError')) {
    breaker.reporter.adviseOnce(
      `this HttpService uses the global axios instance, so guardAxios guards every user of that in the process. ${fix}`,
      'axios',
    );
  }
}

function install(instance: Axios): void {
  const builtIns = new BuiltIns(instance);
  wrapAdapters(instance, (config: AxiosConfig, isSwapped: boolean) => {
    // An answer that needs no host is as good while the host is down.
    if (isSwapped && willHitCache(config)) return (config.adapter as Adapter)(config);
    const exchange = new AxiosExchange(builtIns, config, isSwapped);
    const guard = guards.get(instance) as HttpGuard;
    return guard.send(exchange).catch(rejectAsAxios.bind(undefined, config));
  });
}

/**
 * Takes every request of the client through the circuit, each host with a key of its own. Returns
 * the client. It needs axios 1.3.1 or later.
 *
 * The circuit sits inside your interceptors, which run once for all attempts. A second guard
 * replaces the first, and an instance made with `create()` needs its own.
 *
 * Hits of axios-cache-interceptor are served while the circuit is open. A cache of your own that
 * works as an adapter is refused then; give its hits `cached: true`, so that they are not counted.
 */
export function guardAxios<Client extends AxiosClient>(
  client: Client,
  circuit: Circuit,
  options?: HttpGuardOptions,
): Client {
  const instance = instanceOf(client);
  const { breaker, key } = CircuitHandle.insideOf(circuit, 'guardAxios');
  const owner = `guardAxios on ${circuitLabel(breaker.name)}`;
  const settings = readOptions(options, owner, HTTP_READERS);
  warnOfSharing(client, instance, breaker);
  if (!guards.has(instance)) install(instance);
  guards.set(instance, new HttpGuard(breaker, key, settings, 'guardAxios'));
  return client;
}
