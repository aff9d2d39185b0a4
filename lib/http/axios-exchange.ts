import { type AbortListener, unwatchAbort, watchAbort } from '../calls/abort-watch.js';
import { asSignal } from '../calls/call-signal.js';
import { field } from '../circuit/failures/shapes.js';
import { copyOfData } from './copies.js';
import type { Exchange } from './http-guard.js';
import type { GuardedRequest } from './http-options.js';

/** What we use of axios, which is never imported. */
export interface Axios {
  defaults: object;
  interceptors: {
    request: {
      use(
        onRequest: (config: AxiosConfig) => AxiosConfig,
        onError: null,
        options: { synchronous: true },
      ): number;
      eject(id: number): void;
      clear(): void;
    };
  };
  create?(): Axios;
  request(config: AxiosConfig): Promise<unknown>;
  getUri(config: AxiosConfig): string;
}

interface CancelToken {
  subscribe(listener: () => void): void;
  unsubscribe(listener: () => void): void;
}

export interface AxiosConfig {
  adapter?: unknown;
  method?: string;
  data?: unknown;
  params?: unknown;
  headers?: { get(name: string): string | number | null | undefined };
  socketPath?: string | null;
  signal?: unknown;
  cancelToken?: CancelToken;
  transformRequest?: unknown;
  transformResponse?: unknown;
}

/**
 * An instance with no interceptors and no defaults. An instance does not give out its adapter, so
 * this one runs it, on a request that is ready to go.
 */
export function bareTwinOf(instance: Axios): Axios {
  const twin = instance.create?.() ?? new (instance.constructor as new () => Axios)();
  for (const option of Object.keys(twin.defaults)) Reflect.deleteProperty(twin.defaults, option);
  return twin;
}

function describe(twin: Axios, config: AxiosConfig): GuardedRequest | undefined {
  const { socketPath, method = 'get', headers } = config;
  try {
    const address = twin.getUri(config);
    const url = new URL(address, socketPath ? 'http://localhost' : undefined);
    if (socketPath) url.host = socketPath.replace(/[^\w.-]+/g, '-').replace(/^-/, '');
    return { url, method: method.toUpperCase(), header: (name) => headers?.get(name)?.toString() };
  } catch {
    return undefined;
  }
}

/** `HttpService` cancels by a token when its subscriber leaves, which must not count as a failure. */
function cancellationOf(config: AxiosConfig): Pick<Exchange, 'callerSignal' | 'onEnd'> {
  const { cancelToken } = config;
  const signal = asSignal(config.signal);
  if (!cancelToken) return { callerSignal: signal };
  const controller = new AbortController();
  const aborted = (): void => {
    controller.abort(signal?.reason);
  };
  const listener: AbortListener = { aborted };
  cancelToken.subscribe(aborted);
  if (signal) watchAbort(signal, listener);
  return {
    callerSignal: controller.signal,
    onEnd: () => {
      cancelToken.unsubscribe(aborted);
      if (signal) unwatchAbort(signal, listener);
    },
  };
}

/** Interceptors that send `error.config` again must find the config that they would have. */
function restoreConfig(outcome: unknown, config: AxiosConfig): void {
  for (const holder of [outcome, field(outcome, 'response')]) {
    if (field(holder, 'config') !== undefined) Reflect.set(holder as object, 'config', config);
  }
}

export function axiosExchange(twin: Axios, config: AxiosConfig, mayWait: boolean): Exchange {
  const copies = mayWait && { data: copyOfData(config.data), params: copyOfData(config.params) };
  return {
    request: describe(twin, config),
    body: config.data,
    ...cancellationOf(config),
    async send(signal) {
      const ready = { ...config, ...copies, transformRequest: [], transformResponse: [] };
      try {
        const response = await twin.request(signal ? { ...ready, signal } : ready);
        restoreConfig(response, config);
        return response;
      } catch (error) {
        restoreConfig(error, config);
        throw error;
      }
    },
  };
}
