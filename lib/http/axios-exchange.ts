import { afterTurn } from '../circuit/time/turn.js';
import { field } from '../interop/fields.js';
import type { Adapter, AxiosConfig, BuiltIns } from './axios-adapters.js';
import { callerSignalOf } from './axios-cancellation.js';
import { snapshotOf } from './axios-snapshot.js';
import { isReplayed } from './cache-hits.js';
import { copyOf } from './copies.js';
import { type Changes, Exchange } from './exchange.js';
import type { GuardedRequest } from './http-options.js';

/** The caller's own code that runs inside an adapter. */
const CALLBACKS = ['beforeRedirect', 'validateStatus'];

/** Nothing where the request names one of axios's own. */
function customAdapterOf({ adapter }: AxiosConfig): Adapter | undefined {
  const first: unknown = Array.isArray(adapter) ? adapter[0] : adapter;
  return typeof first === 'function' ? (first as Adapter) : undefined;
}

function headerOf({ headers = {} }: AxiosConfig, name: string): string | undefined {
  const found = Object.entries(headers).find(([each]) => each.toLowerCase() === name.toLowerCase());
  const value = found?.[1] as string | string[] | false | null | undefined;
  return value === false ? undefined : value?.toString();
}

function changedConfig(config: AxiosConfig, changes: Changes): AxiosConfig {
  const headers = copyOf(config.headers ?? {}, true) as Record<string, unknown>;
  for (const name of Object.keys(headers)) {
    if (changes.headers.has(name.toLowerCase())) Reflect.deleteProperty(headers, name);
  }
  for (const [name, value] of changes.headers) if (value !== undefined) headers[name] = value;
  // axios encodes `params` in its own way, and a signature must be of the very URL that is sent.
  if (!changes.hasNewQuery && !config.params) return { ...config, headers };
  const url =
    String((config.url as string | URL | undefined) ?? '').replace(/[?#].*/, '') +
    changes.url.search;
  return { ...config, headers, url, params: undefined, paramsSerializer: undefined };
}

export class AxiosExchange extends Exchange {
  /** What goes out: the config itself, or its snapshot. */
  private source: AxiosConfig;

  constructor(
    private readonly builtIns: BuiltIns,
    private readonly config: AxiosConfig,
    /** An interceptor chose the adapter, as caches do. */
    private readonly isSwapped: boolean,
  ) {
    super(callerSignalOf(config));
    this.source = config;
  }

  get body(): unknown {
    return this.source.data;
  }

  describe(needsQuery: boolean): GuardedRequest | undefined {
    const { source } = this;
    const { socketPath, method = 'get', url: path, baseURL, allowAbsoluteUrls } = source;
    try {
      const parts = needsQuery ? source : { url: path ?? '', baseURL, allowAbsoluteUrls };
      const url = new URL(this.builtIns.uriOf(parts), socketPath ? 'http://localhost' : undefined);
      if (socketPath) url.host = socketPath.replace(/[^\w.-]+/g, '-').replace(/^-/, '');
      return { url, method: method.toUpperCase(), header: (name) => headerOf(source, name) };
    } catch {
      return undefined;
    }
  }

  async send(
    signal: AbortSignal | undefined,
    mayRepeat: boolean,
    changes?: Changes,
  ): Promise<unknown> {
    const adapter = customAdapterOf(this.source);
    const own = this.configFor(adapter, signal);
    const given = changes ? changedConfig(own, changes) : own;
    const sent = given === this.config ? given : { ...given };
    if (mayRepeat) this.keep();
    // No host answers within the turn in which it is asked.
    let isInstant = this.isSwapped && adapter !== undefined;
    if (isInstant) afterTurn(() => (isInstant = false));
    let outcome: unknown;
    try {
      outcome = await (adapter ? adapter(sent) : this.builtIns.send(sent));
      if (isInstant && Number(field(outcome, 'status')) < 400) this.isExcused = true;
      return outcome;
    } catch (error) {
      if (!field(error, 'response') && !this.hasSoundQuery()) this.isExcused = true;
      throw (outcome = error);
    } finally {
      if (adapter && isReplayed(outcome, this.builtIns)) this.isExcused = true;
      if (sent !== this.config) this.handBack(outcome, given, sent);
    }
  }

  protected snapshot(): void {
    this.source = snapshotOf(this.builtIns, this.source, !customAdapterOf(this.source));
  }

  /** The caller's own config, unless this attempt needs something else. */
  private configFor(adapter: Adapter | undefined, signal: AbortSignal | undefined): AxiosConfig {
    const { source } = this;
    // The caller's instance has transformed the body, and will transform the response.
    const changes: AxiosConfig = adapter ? {} : { transformRequest: [], transformResponse: [] };
    if (signal) changes.signal = signal;
    for (const name of adapter ? ['beforeRedirect'] : CALLBACKS) {
      const callback = source[name];
      if (typeof callback === 'function') changes[name] = this.watched(callback as () => unknown);
    }
    return Object.keys(changes).length > 0 ? { ...source, ...changes } : source;
  }

  private watched(callback: (...args: unknown[]) => unknown): unknown {
    return (...args: unknown[]) => {
      try {
        return callback(...args);
      } catch (error) {
        this.isExcused = true;
        throw error;
      }
    };
  }

  /** Adapters differ in how they say that `params` or their serializer are at fault. */
  private hasSoundQuery(): boolean {
    try {
      this.builtIns.queryOf(this.source);
      return true;
    } catch {
      return false;
    }
  }

  /** Interceptors must find their own config on the outcome, with what the adapter wrote to it. */
  private handBack(outcome: unknown, given: AxiosConfig, sent: AxiosConfig): void {
    const { config } = this;
    for (const [name, value] of Object.entries(sent)) {
      if (name === 'headers' || value !== given[name]) config[name] = value;
    }
    for (const holder of [outcome, field(outcome, 'response')]) {
      if (field(holder, 'config') === sent) Reflect.set(holder as object, 'config', config);
    }
  }
}
