import { has } from '../interop/shapes.js';

interface Interceptor {
  readonly fulfilled: (config: AxiosConfig) => AxiosConfig;
  readonly rejected?: unknown;
  readonly synchronous: boolean;
}

/** What we use of axios, which is never imported. */
export interface Axios {
  defaults: object;
  interceptors: {
    request: {
      use(onRequest: Interceptor['fulfilled'], onError: null, options: object): number;
      forEach(visit: (interceptor: Interceptor) => void): void;
    };
  };
  create?(): Axios;
  request(config: AxiosConfig): Promise<unknown>;
  getUri(config: AxiosConfig): string;
}

export interface CancelToken {
  readonly reason?: unknown;
  subscribe(listener: () => void): void;
  unsubscribe(listener: () => void): void;
}

export interface AxiosConfig {
  [option: string]: unknown;
  method?: string;
  headers?: object;
  socketPath?: string | null;
  cancelToken?: CancelToken | null;
}

export type Adapter = (config: AxiosConfig) => Promise<unknown>;

/** `isSwapped`: an interceptor has put another adapter in place of the request's own. */
type Send = (config: AxiosConfig, isSwapped: boolean) => Promise<unknown>;

/** The adapter that one of ours stands in for. */
const WRAPPED = Symbol('wrapped');

/** A request that was cancelled before its adapter ran has ours still, and may be sent again. */
function adapterOf({ adapter }: AxiosConfig): unknown {
  return typeof adapter === 'function' && WRAPPED in adapter ? adapter[WRAPPED] : adapter;
}

function wrap(config: AxiosConfig, given: unknown, send: Send): AxiosConfig {
  const adapter = adapterOf(config);
  const wrapper: Adapter = (ready) => {
    ready.adapter = adapter;
    return send(ready, adapter !== given);
  };
  config.adapter = Object.assign(wrapper, { [WRAPPED]: adapter });
  return config;
}

/** When a synchronous interceptor handles its own error, axios skips the others and sends the request. */
function withExit(interceptor: Interceptor, last: Interceptor): Interceptor {
  const { fulfilled, rejected, synchronous } = interceptor;
  if (!synchronous || !rejected || !has(interceptor, 'fulfilled')) return interceptor;
  return {
    ...interceptor,
    fulfilled(config): AxiosConfig {
      try {
        return fulfilled(config);
      } catch (error) {
        last.fulfilled(config);
        throw error;
      }
    },
  };
}

/**
 * Has `send` called in place of whichever adapter a request ends up with. axios lists the
 * interceptors anew for each request, and ours joins that list only, so nothing can eject it or
 * come after it.
 */
export function wrapAdapters(instance: Axios, send: Send): void {
  const { request } = instance.interceptors;
  const forEach = request.forEach.bind(request);
  request.forEach = (visit): void => {
    let start: { adapter: unknown } | undefined;
    // It stands at both ends, since an option reverses the order in which they run.
    const ours: Interceptor = {
      synchronous: true,
      fulfilled(config) {
        if (start) return wrap(config, start.adapter, send);
        start = { adapter: adapterOf(config) };
        return config;
      },
    };
    visit(ours);
    forEach((interceptor) => {
      visit(withExit(interceptor, ours));
    });
    visit(ours);
  };
}

/** An instance does not give out the adapters that it knows by name, so an empty one runs them. */
export class BuiltIns {
  private readonly empty: Axios;

  constructor(instance: Axios) {
    const empty = instance.create?.() ?? new (instance.constructor as new (_: object) => Axios)({});
    for (const option of Object.keys(empty.defaults)) {
      Reflect.deleteProperty(empty.defaults, option);
    }
    // What an interceptor returns is sent as it is. A config given to `request` would be merged first.
    const unpack = ({ ready }: AxiosConfig): AxiosConfig => (ready as () => AxiosConfig)();
    empty.interceptors.request.use(unpack, null, { synchronous: true });
    this.empty = empty;
  }

  uriOf(config: AxiosConfig): string {
    return this.empty.getUri(config);
  }

  queryOf({ params, paramsSerializer }: AxiosConfig): string {
    return this.uriOf({ url: '/', params, paramsSerializer }).slice('/?'.length);
  }

  send(config: AxiosConfig): Promise<unknown> {
    // Recent versions would send a copy of a config that has a prototype.
    Object.setPrototypeOf(config, null);
    return this.empty.request({ ready: () => config });
  }
}
