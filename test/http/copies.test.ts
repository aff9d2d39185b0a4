import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import axios from 'axios';
import { guardAxios, guardFetch } from 'nestjs-circuit-breaker';
import { describe, expect, it, vi } from 'vitest';
import { circuitWith, outcomeOf } from '../support/circuit.js';
import { runOut } from '../support/retrying.js';

const URL = 'http://crm.test/';

const CLIENTS = {
  fetch: (circuit, options) => {
    const send = guardFetch(circuit, { ...options, fetch: async () => new Response() });
    return (method, body) => send(URL, { method, body });
  },
  axios: (circuit, options) => {
    const adapter = async (config) => ({ status: 200, headers: {}, config }) as any;
    const instance = guardAxios(axios.create({ adapter }), circuit, options);
    return (method, data) => instance.request({ url: URL, method, data });
  },
};

describe.each(Object.entries(CLIENTS))('the body of %s', (_, create) => {
  it.each([
    ['a POST under retry', 'POST', 3, 0, 0],
    ['a PUT with one attempt', 'PUT', 1, 0, 0],
    ['a PUT that a full queue refuses', 'PUT', 3, 2, 0],
    ['a PUT under retry', 'PUT', 3, 0, 1],
    ['a queued POST', 'POST', 3, 1, 1],
  ])('is copied only if it may go out later: %s', async (_, method, retry, ahead, copies) => {
    const { circuit, start } = circuitWith({ maxConcurrent: 1, maxQueued: 1 });
    const others = Array.from({ length: ahead }, () => start());
    const body = new ArrayBuffer(8);
    const copy = vi.spyOn(body, 'slice');
    const answer = outcomeOf(create(circuit, { retry, key: false })(method, body));
    for (const other of others) await other.succeed();
    expect((await answer).status).toBe(ahead === 2 ? 503 : 200);
    expect(copy).toHaveBeenCalledTimes(copies);
  });
});

it('gives each attempt what the caller gave, whatever a fetch did to the last', async () => {
  const { circuit, clock } = circuitWith();
  const bodies: string[] = [];
  const signing = async (_, init) => {
    bodies.push((init.body += '!'));
    return new Response(null, { status: 503 });
  };
  const send = guardFetch(circuit, { fetch: signing, retry: 3 });
  const answer = send(URL, { method: 'PUT', body: 'a' });
  await runOut(clock);
  await answer;
  expect(bodies).toEqual(['a!', 'a!', 'a!']);
});

it('holds little more for a queued fetch than for any queued call', () => {
  setFlagsFromString('--expose-gc');
  const collectGarbage = runInNewContext('gc');
  const heapUsed = () => (collectGarbage(), process.memoryUsage().heapUsed);
  const hang = () => new Promise<Response>(() => undefined);
  const { circuit } = circuitWith({ maxConcurrent: 1, maxQueued: 20_000 });
  const send = guardFetch(circuit, { fetch: hang, key: false, retry: 3 });
  const [ofCall, ofFetch] = [() => circuit.execute(hang), () => send(URL)].map((call) => {
    const before = heapUsed();
    const answers = Array.from({ length: 10_000 }, call);
    return (heapUsed() - before) / answers.length;
  });
  expect(circuit.snapshot().queued).toBe(19_999);
  expect(ofFetch - ofCall).toBeLessThan(800);
});

it('rejects, and does not throw, when its options cannot be read', async () => {
  const init = Object.defineProperty({}, 'body', { get: () => JSON.parse('{') });
  await expect(guardFetch(circuitWith().circuit)(URL, init)).rejects.toThrow(SyntaxError);
});
