import type { Circuit } from '../calls/circuit.js';
import { CircuitHandle } from '../calls/circuit-handle.js';
import { has } from '../calls/kinds/shapes.js';
import type { Breaker } from '../circuit/breaker.js';
import { field } from '../circuit/failures/shapes.js';
import { isCircuitError } from '../errors/call-errors.js';
import { CircuitConfigError } from '../errors/config-error.js';
import { circuitLabel, show } from '../errors/text.js';
import { readOptions } from '../options/fields.js';
import { type Axios, type AxiosConfig, axiosExchange, bareTwinOf } from './axios-exchange.js';
import { HttpGuard } from './http-guard.js';
import { HTTP_READERS, type HttpGuardOptions } from './http-options.js';

/** An axios instance, or the `HttpService` of `@nestjs/axios`. */
export type AxiosClient = { interceptors: object } | { axiosRef: { interceptors: object } };

type Interceptor = (config: AxiosConfig) => AxiosConfig;

const installed = new WeakMap<object, { breaker: Breaker; intercept: Interceptor }>();

function instanceOf(client: unknown): Axios {
  const instance = field(client, 'axiosRef') ?? client;
  if (has(instance, 'request') && has(instance, 'getUri')) return instance as Axios;
  throw new CircuitConfigError(
    `guardAxios: the client is ${show(client)}. Give an axios instance or an HttpService.`,
  );
}

/** axios takes the `response` of Nest's exceptions for one of its own, to parse and to write to. */
function shieldFromAxios(error: unknown, config: AxiosConfig): void {
  if (!isCircuitError(error)) return;
  const body = error.getResponse() as object;
  Object.defineProperty(error, 'response', { get: () => ({ ...body }) });
  // Interceptors that refresh a token read this from every error. Hidden, since it holds credentials.
  Object.defineProperty(error, 'config', { value: config, writable: true });
  config.transformResponse = [];
}

function warnOfSharing(client: AxiosClient, instance: Axios, breaker: Breaker): void {
  const earlier = installed.get(instance)?.breaker;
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

/** An instance gets one interceptor of ours, which leads to its latest guard. */
function install(instance: Axios, breaker: Breaker, intercept: Interceptor): void {
  const earlier = installed.get(instance);
  const guard = Object.assign(earlier ?? {}, { breaker, intercept });
  if (earlier) return;
  installed.set(instance, guard);
  const { request } = instance.interceptors;
  const use = (): number =>
    request.use((config) => guard.intercept(config), null, { synchronous: true });
  const [clear, eject] = [request.clear.bind(request), request.eject.bind(request)];
  let ours = use();
  // Whoever removes interceptors means their own, and would not know that the guard had gone.
  request.clear = (): void => {
    clear();
    ours = use();
  };
  request.eject = (id): void => {
    if (id !== ours) eject(id);
  };
}

/** Takes every request of the client through the circuit, each host with a key of its own. Returns the client. */
export function guardAxios<Client extends AxiosClient>(
  client: Client,
  circuit: Circuit,
  options?: HttpGuardOptions,
): Client {
  const instance = instanceOf(client);
  const { breaker, key } = CircuitHandle.insideOf(circuit, 'guardAxios');
  const owner = `guardAxios on ${circuitLabel(breaker.name)}`;
  const settings = readOptions(options, owner, HTTP_READERS);
  const guard = new HttpGuard(breaker, key, settings, 'guardAxios');
  const twin = bareTwinOf(instance);

  // The adapter is where a request goes out, after all the user's interceptors and before theirs on its response.
  const intercept = (config: AxiosConfig): AxiosConfig => {
    const { adapter } = config;
    config.adapter = (ready: AxiosConfig): Promise<unknown> => {
      ready.adapter = adapter;
      return guard.send(axiosExchange(twin, ready, guard.mayWait)).catch((error: unknown) => {
        shieldFromAxios(error, ready);
        throw error;
      });
    };
    return config;
  };

  warnOfSharing(client, instance, breaker);
  install(instance, breaker, intercept);
  return client;
}
