import { field } from '../interop/fields.js';
import { has } from '../interop/shapes.js';
import { asSignal } from '../interop/signals.js';
import { watchedUpload } from './bad-request.js';
import { copyOf } from './copies.js';
import { type Changes, Exchange } from './exchange.js';
import type { GuardedRequest } from './http-options.js';

type Input = Parameters<typeof fetch>[0];
type Init = RequestInit | undefined;

/** A copy of the options, to which more can be added. */
function optionsOf(input: Input, init: Init): Record<string, unknown> {
  const options: Record<string, unknown> = {};
  // A `Request` may be given as the options, and has them all on its prototype.
  for (const name in init) options[name] = init[name as keyof RequestInit];
  if (Object.keys(options).length > 0 || !(input instanceof Request)) return options;
  // Any option at all makes `fetch` forget these two.
  return { referrer: input.referrer, referrerPolicy: input.referrerPolicy };
}

function copyOfHeaders(headers: unknown): unknown {
  if (headers instanceof Headers) return new Headers(headers);
  if (!has(headers, Symbol.iterator)) return copyOf({ ...(headers as object) });
  return Array.from(headers as Iterable<unknown>, (pair) => copyOf(pair));
}

/** The caller's own options, unless one of them must be read twice or watched. */
function preparedOptions(input: Input, init: Init): Init {
  const body = watchedUpload(init?.body);
  const isReadOnce = has(init?.headers, 'next');
  if (!isReadOnce && body === init?.body) return init;
  const options = optionsOf(input, init);
  options.body = body;
  if (isReadOnce) options.headers = copyOfHeaders(init?.headers);
  return options;
}

function changedInput(input: Input, { url, hasNewQuery }: Changes): Input {
  if (!hasNewQuery) return input;
  const isRequest = typeof field(input, 'url') === 'string';
  return isRequest ? new (input.constructor as typeof Request)(url, input as Request) : url.href;
}

export class FetchExchange extends Exchange {
  /** Held, since its signal stops following the caller's once it is collected. */
  readonly requestAsInit: Request | undefined;
  private init: Init;

  constructor(
    private readonly client: typeof fetch,
    private input: Input,
    init: Init,
  ) {
    super(asSignal(init?.signal === undefined ? field(input, 'signal') : init.signal));
    this.requestAsInit = init instanceof Request ? init : undefined;
    this.init = preparedOptions(input, init);
  }

  get body(): unknown {
    return this.option('body');
  }

  describe(): GuardedRequest | undefined {
    const { input } = this;
    try {
      return {
        url: new URL(field(input, 'url') ?? input),
        method: ((this.option('method') ?? 'GET') as string).toUpperCase(),
        header: (name) => new Headers(this.option('headers') as Headers).get(name) ?? undefined,
      };
    } catch {
      return undefined;
    }
  }

  send(signal: AbortSignal | undefined, mayRepeat: boolean, changes?: Changes): Promise<unknown> {
    const { client, input, init } = this;
    if (mayRepeat) this.keep();
    if (changes) {
      const options = { ...optionsOf(input, init), ...(signal && { signal }) };
      return client(changedInput(input, changes), {
        ...options,
        headers: this.changedHeaders(changes),
      });
    }
    return client(input, signal ? { ...optionsOf(input, init), signal } : init);
  }

  protected snapshot(): void {
    const { input, init } = this;
    const headers = this.option('headers');
    if (input instanceof URL) this.input = new URL(input);
    if (!init && !headers) return;
    const options = optionsOf(input, init);
    if (typeof headers === 'object' && headers) options.headers = copyOfHeaders(headers);
    if (init?.body) options.body = copyOf(init.body);
    this.init = options;
  }

  private changedHeaders(changes: Changes): Headers {
    const headers = new Headers(this.option('headers') as Headers);
    for (const [name, value] of changes.headers) {
      if (value === undefined) headers.delete(name);
      else headers.set(name, value);
    }
    return headers;
  }

  private option(name: 'body' | 'headers' | 'method'): unknown {
    return this.init?.[name] ?? field(this.input, name);
  }
}
