import { guardAxios } from 'nestjs-circuit-breaker';
import { describe, expect, it } from 'vitest';
import { circuitWith, outcomeOf } from '../support/circuit.js';
import { settle } from '../support/time.js';
import { VERSIONS } from './axios-versions.js';
import { server } from './server.js';

class Page {
  filter = { tags: ['a'], since: new Date(0) };
  page = 1;
}

class Cursor {
  #page = 1;
  next() {
    this.#page++;
  }
  toString() {
    return `page=${this.#page}`;
  }
}

class Login {
  #password = 'first';
  username = 'me';
  get password() {
    return this.#password;
  }
  change() {
    this.#password = 'second';
  }
}

/** Each makes one request, and at once changes whatever it can still reach. */
const STORIES: Record<string, (instance, send) => Promise<unknown>> = {
  'JSON and defaults': (instance) => instance.put('/a', { a: [1] }, { params: { q: 'a b' } }),
  'suppressed headers': (instance) =>
    instance.put('/a', 'a', {
      headers: { 'User-Agent': false, 'Content-Type': false, Accept: null, 'X-Default': false },
    }),
  'headers named as methods are': (instance) => {
    instance.interceptors.request.use((config) => (config.headers.set('post', 'a'), config));
    return instance.get('/a');
  },
  'defaults that an interceptor removes': (instance) => {
    instance.interceptors.request.use((config) => {
      config.headers.delete('x-default');
      return { ...config, params: undefined };
    });
    return instance.get('/a');
  },
  transforms: (instance) =>
    instance.put('/a', 'a', {
      transformRequest: [(data) => `<${data}>`],
      transformResponse: [(data) => `(${data})`],
    }),
  'reused params': (instance) => {
    const params = new Page();
    const answer = instance.get('/a', { params });
    params.page++;
    params.filter.tags.push('b');
    params.filter.since.setTime(1);
    return answer;
  },
  'a Date and a list in plain params': (instance) => {
    const params = { since: new Date(0), list: [{ id: 1 }] };
    const answer = instance.get('/a', { params });
    params.since.setTime(1);
    params.list[0].id++;
    return answer;
  },
  'params that only their serializer can read': (instance) => {
    const params = new Cursor();
    const answer = instance.get('/a', { params, paramsSerializer: { serialize: String } });
    params.next();
    return answer;
  },
  'reused auth': (instance) => {
    const auth = new Login();
    const answer = instance.get('/a', { auth });
    auth.change();
    return answer;
  },
  'a config that an interceptor changes later': (instance) => {
    let kept;
    instance.interceptors.request.use((config) => (kept = config), null, { synchronous: true });
    const answer = instance.get('/a', { headers: { tag: 'first' } });
    kept.url = '/b';
    kept.params.v = 2;
    kept.headers.set('tag', 'second');
    return answer;
  },
  'an adapter that writes to its config': (instance, send) =>
    instance.put('/a', 'a', {
      params: { page: 1 },
      adapter: async (config) => {
        config.data += '!';
        config.params = { page: ++config.params.page };
        config.headers.set('x-default', `${config.headers.get('x-default')}!`);
        config.note = 'signed';
        return { ...(await send({ ...config, validateStatus: null })), config };
      },
    }),
  'an adapter that reads reused params': (instance, send) => {
    const params = new Page();
    const adapter = (config) => send({ ...config, url: `/${config.params.page}`, params: null });
    const answer = instance.get('/a', { params, adapter });
    params.page++;
    return answer;
  },
  'an adapter with params that cannot be copied': (instance, adapter) => {
    const params = new Cursor();
    const answer = instance.get('/a', { params, adapter, paramsSerializer: { serialize: String } });
    params.next();
    return answer;
  },
};

const GUARDS = {
  plain: [{}, {}],
  'with a timeout': [{ timeout: '1h' }, {}],
  queued: [{ maxConcurrent: 1, maxQueued: 1 }, { key: false }],
  retried: [{}, { retry: 2 }],
} as const;

describe.each(VERSIONS)('$name', ({ create, send, version }) => {
  describe.each(Object.entries(GUARDS))('%s', (how, [circuitOptions, options]) => {
    it.each(
      Object.entries(STORIES).flatMap(([name, story]) =>
        [200, 404].map((status) => [name, status, story] as const),
      ),
    )('is as it is unguarded with %s and a %i', async (name, status, story) => {
      const { url, requests } = await server(status, how === 'retried' ? 503 : status, status);
      const { circuit, clock, start } = circuitWith(circuitOptions);
      // These answer with the config of another instance, or with one that the story has spoilt.
      const hasOtherConfig = /later|adapter (that reads|with)/.test(name);

      async function observe(guard) {
        const instance = create({ baseURL: url, params: { v: 1 }, headers: { 'x-default': 'a' } });
        const outcome = await outcomeOf(story(guard(instance), send));
        const { request, body } = requests.at(-1)!;
        const { config, data, status } = outcome.response ?? outcome;
        return {
          received: [request.method, request.url, request.headers, body],
          answer: [data, status, outcome.message, outcome.code, version.isAxiosError(outcome)],
          config: !hasOtherConfig && { ...config, headers: { ...config.headers } },
          sharesConfig: outcome.config === config,
        };
      }

      const unguarded = await observe((instance) => instance);
      const ahead = how === 'queued' ? start() : undefined;
      const observed = observe((instance) => guardAxios(instance, circuit, options));
      await settle();
      await ahead?.succeed();
      const ticking = setInterval(() => how === 'retried' && clock.advance(1000), 2);
      const guarded = await observed.finally(() => clearInterval(ticking));

      expect(comparable(guarded)).toEqual(comparable(unguarded));
      expect(requests).toHaveLength(how === 'retried' ? 3 : 2);
      const { succeeded, ignored } = circuit.snapshot().calls;
      expect(succeeded + ignored).toBe(ahead ? 2 : 1);
    });
  });
});

/** Each run of a story makes its own functions. */
function comparable(value) {
  return JSON.parse(
    JSON.stringify(value, (_, each) => (typeof each === 'function' ? String(each) : each)),
  );
}
