import { AbortController as Polyfill } from 'abortcontroller-polyfill/dist/cjs-ponyfill.js';
import axios from 'axios';
import { guardAxios, guardFetch } from 'nestjs-circuit-breaker';
import { AbortController as NodeAbortController } from 'node-abort-controller';
import { describe, expect, it, vi } from 'vitest';
import { circuitWith, outcomeOf } from '../support/circuit.js';
import { none } from '../support/methods.js';
import { settle } from '../support/time.js';
import { VERSIONS } from './axios-versions.js';
import { server } from './server.js';

/** As the polyfills were before signals had a reason. */
class Reasonless extends NodeAbortController {
  override abort() {
    Object.defineProperty(this.signal, 'reason', { get: () => undefined, set: () => undefined });
    super.abort();
  }
}

/** Takes any signal and has an error of its own, as node-fetch does. */
const ownFetch = (url, { signal }: any) =>
  new Promise<Response>((resolve, reject) => {
    const controller = new AbortController();
    signal.addEventListener('abort', () => {
      reject(Object.assign(new Error('own'), { name: 'AbortError' }));
      controller.abort();
    });
    fetch(url, { signal: controller.signal }).then(resolve, reject);
  });

type Send = (url: string, signal) => Promise<any>;
/** Each is guarded if it is given a circuit. */
const CLIENTS: [string, (circuit?, options?) => Send][] = [
  ...[fetch, ownFetch].map((client): (typeof CLIENTS)[0] => [
    client.name,
    (circuit, options) => (url, signal) =>
      (circuit ? guardFetch(circuit, { ...options, fetch: client }) : client)(url, { signal }),
  ]),
  ...VERSIONS.flatMap(({ name, create, version }) =>
    [false, true].map((hasToken): (typeof CLIENTS)[0] => [
      hasToken ? `${name} with a token` : name,
      (circuit, options) => (url, signal) => {
        const cancelToken = hasToken ? version.CancelToken.source().token : undefined;
        const instance = circuit ? guardAxios(create(), circuit, options) : create();
        return instance.get(url, { signal, cancelToken });
      },
    ]),
  ),
];

const QUEUE = { maxConcurrent: 1, maxQueued: 1 };
const GUARDS = [{}, { timeout: '1h' }, { retry: 2 }, { timeout: '1h', retry: 2 }];

describe.each([
  ['node-abort-controller', NodeAbortController],
  ['abortcontroller-polyfill', Polyfill],
  ['a signal with no reason', Reasonless],
])('%s', (_, Controller) => {
  async function aborted(send: Send, url: string, isUnderWay: () => unknown) {
    const controller = new Controller();
    const answer = outcomeOf(send(url, controller.signal));
    await vi.waitFor(() => expect(isUnderWay()).toBeTruthy(), { interval: 2 });
    controller.abort();
    const error = await answer;
    return error === (controller.signal.reason ?? NaN) ? 'its reason' : error.name;
  }

  describe.each(CLIENTS)('with %s', (name, client) => {
    // Node's own `fetch` cannot take these, unless a timeout puts our signal in their place.
    const isNodes = name === 'fetch';
    const guards = isNodes ? GUARDS.filter(({ timeout }) => timeout) : GUARDS;
    const fromFetch = Controller === Reasonless ? 'AbortError' : 'its reason';

    it.each(guards)('answers and aborts as it does unguarded, under %j', async (options) => {
      const [{ url, requests }, { circuit }] = [await server(200, 'hang', 'hang'), circuitWith()];
      const send = client(circuit, options);
      expect((await send(url, new Controller().signal)).status).toBe(200);
      expect(await aborted(send, url, () => requests[1])).toBe(
        isNodes ? fromFetch : await aborted(client(), url, () => requests[2]),
      );
      await vi.waitFor(() => expect(requests[1].isClosed).toBe(true), { interval: 2 });
      expect(circuit.snapshot().calls).toEqual({ ...none, succeeded: 1, ignored: 1 });
    });

    it('waits for a slot with no warning', async () => {
      const [{ url }, { circuit, start, lines }] = [await server(), circuitWith(QUEUE)];
      const ahead = start();
      const answer = client(circuit, { key: false, timeout: '1h' })(url, new Controller().signal);
      await ahead.succeed();
      expect([(await answer).status, lines]).toEqual([200, []]);
    });

    it('aborts a wait for a retry, and one for a slot', async () => {
      const expected = name.startsWith('axios') ? 'CanceledError' : fromFetch;
      const [{ url, requests }, { circuit, start }] = [await server(503), circuitWith(QUEUE)];
      const send = client(circuit, { retry: 2, key: false, timeout: '1h' });
      expect(await aborted(send, url, () => circuit.snapshot().calls.failed)).toBe(expected);
      start();
      expect(await aborted(send, url, () => circuit.snapshot().queued)).toBe(expected);
      expect([requests.length, circuit.snapshot().calls.failed]).toEqual([1, 1]);
    });
  });
});

it('lets one token cancel running and queued requests, and leaves no listener on it', async () => {
  const { url, requests } = await server(200, 'hang', 'hang');
  const { circuit } = circuitWith({ maxConcurrent: 2, maxQueued: 2, timeout: '1h' });
  const { token, cancel } = axios.CancelToken.source();
  const instance = guardAxios(axios.create({ proxy: false, cancelToken: token }), circuit);
  await instance.get(url);
  expect((token as any)._listeners).toEqual([]);
  const answers = Array.from({ length: 4 }, () => outcomeOf(instance.get(url)));
  await vi.waitFor(() => expect(requests).toHaveLength(3));
  cancel('enough');
  for (const error of await Promise.all(answers)) expect(error).toBe(token.reason);
  await settle();
  expect([requests.length, circuit.snapshot().calls]).toEqual([
    3,
    { ...none, succeeded: 1, ignored: 4 },
  ]);
});
