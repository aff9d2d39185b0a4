import { text } from 'node:stream/consumers';
import { inBackground } from 'nestjs-circuit-breaker';
import { describe, expect, it } from 'vitest';
import { circuitWith } from '../support/circuit.js';
import { CLIENTS } from './clients.js';
import { server } from './server.js';

describe.each(Object.entries(CLIENTS))('background requests through %s', (_, guard) => {
  const read = async ({ status, body }) => (await text(body), status);

  it('wait for a slot, and send the body that they were given', async () => {
    const { url, requests } = await server();
    const send = guard(circuitWith({ maxConcurrent: 1 }).circuit, { key: false });
    const bodies = ['a', 'b', 'c'];
    const post = (body) => send(url, { method: 'POST', body }).then(read);
    expect(await inBackground(() => Promise.all(bodies.map(post)))).toEqual([200, 200, 200]);
    expect(requests.map(({ body }) => body)).toEqual(bodies);
  });

  it("wait for a quota's reset, and retry then", async () => {
    const { url, requests } = await server((response) =>
      response.writeHead(429, { ratelimit: '"minute";r=0;t=20' }).end(),
    );
    const { circuit, clock } = circuitWith({ maxConcurrent: 1 });
    const send = guard(circuit, { key: false, retry: 2 });
    const all = inBackground(() => Promise.all([1, 2, 3].map(() => send(url).then(read))));
    await expect.poll(() => circuit.snapshot().calls.failed).toBe(1);
    clock.advance(19_999);
    expect([requests.length, circuit.snapshot().background?.waiting]).toEqual([1, 2]);
    clock.advance(1);
    expect(await all).toEqual([200, 200, 200]);
  });
});
