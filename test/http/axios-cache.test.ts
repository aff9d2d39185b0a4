import axios from 'axios';
import { setupCache } from 'axios-cache-interceptor';
import { guardAxios } from 'nestjs-circuit-breaker';
import { expect, it } from 'vitest';
import { circuitWith, outcomeOf } from '../support/circuit.js';
import { none, OPEN } from '../support/methods.js';
import { server } from './server.js';

it.each([
  ['before', (instance, guard) => guard(setupCache(instance))],
  ['after', (instance, guard) => setupCache(guard(instance))],
])(
  "axios-cache-interceptor's hits are served and not counted, set up %s the guard",
  async (_, use) => {
    const [{ url, requests }, { circuit, clock }] = [
      await server(200, 500),
      circuitWith({ maxFails: 1 }),
    ];
    const client = use(axios.create({ baseURL: url, proxy: false }), (instance) =>
      guardAxios(instance, circuit, { key: false }),
    );
    await client.get('known');
    await outcomeOf(client.get('unknown'));
    await expect(client.get('unknown')).rejects.toMatchObject(OPEN);
    expect((await client.get('known')).data).toEqual({ status: 200 });
    clock.advance(5000);
    expect([(await client.get('known')).cached, circuit.state]).toEqual([true, 'half-open']);
    expect(circuit.snapshot().calls).toEqual({ ...none, succeeded: 1, failed: 1, refused: 1 });
    await client.get('unknown');
    expect([circuit.state, requests.length]).toEqual(['closed', 3]);
  },
);
