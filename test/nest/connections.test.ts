import { Redis } from 'ioredis';
import { CircuitBreaker } from 'nestjs-circuit-breaker';
import { expect, it, onTestFinished } from 'vitest';
import { none, OPEN } from '../support/methods.js';
import { provide } from '../support/nest.js';
import { findProgram } from '../support/programs.js';
import { RedisServer } from '../support/redis-server.js';

it.skipIf(!findProgram('redis-server'))(
  "leaves a library's client to look after its own connection",
  async () => {
    const server = new RedisServer();
    await server.start();
    onTestFinished(() => server.kill());
    @CircuitBreaker({ maxConcurrent: 1, maxQueued: 10 })
    class Cache extends Redis {
      constructor() {
        super(server.port, '127.0.0.1', { retryStrategy: () => 1 });
      }
      override async connect() {
        return super.connect();
      }
      async user(id: string) {
        return this.get(`user:${id}`);
      }
    }
    const { service, registry, lines } = await provide(Cache);
    onTestFinished(() => service.disconnect());
    const circuit = registry.get('Cache');
    await Promise.all([service.user('1'), service.user('2')]);
    expect(circuit.snapshot().calls).toEqual({ ...none, succeeded: 2 });
    expect(lines).toEqual([expect.stringContaining('does not guard what it inherits from Redis,')]);

    circuit.forceOpen();
    service.disconnect(true);
    await expect(service.user('1')).rejects.toMatchObject(OPEN);
    expect(await service.pipeline().get('a').exec()).toEqual([[null, null]]);
  },
);

it('refuses such a client that has no method of its own', () => {
  expect(() => CircuitBreaker()(class Cache extends Redis {})).toThrow(
    'Call them from methods of your own',
  );
});
