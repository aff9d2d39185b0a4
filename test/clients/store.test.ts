import { Cluster } from 'ioredis-5';
import { Redis as Valkey } from 'iovalkey';
import { describe, expect, it, onTestFinished } from 'vitest';
import { drive } from '../support/circuit.js';
import { eventually, hasRedis, join, redisServer } from '../support/fleet.js';
import { requireProgram } from '../support/programs.js';
import { settle } from '../support/time.js';
import { cluster } from '../support/topologies.js';

const closing = (client): any => (onTestFinished(() => client.disconnect()), client);

describe.runIf(hasRedis)('the Redis store', () => {
  it("leaves the automatic pipelines of ioredis 5.10's cluster client alone", async () => {
    const { nodes } = await cluster(3);
    const names = Array.from({ length: 30 }, (_, index) => `circuit-${index}`);
    const seeds = nodes.map(({ port }) => ({ host: '127.0.0.1', port }));
    const connect = () => closing(new Cluster(seeds, { enableAutoPipelining: true }));
    const [a, b] = [
      await join(nodes, { maxFails: 10 }, { names, connect }),
      await join(nodes, {}, { names }),
    ];
    const commands: Promise<unknown>[] = [];
    await eventually(async () => {
      for (const circuit of a.registry.all()) {
        await drive(circuit).fail();
        for (let key = 0; key < 5; key++) {
          commands.push(a.client.set(`key-${commands.length}`, 1).catch(String));
        }
        await settle();
      }
      return b.registry.all().every(({ state }) => state === 'open');
    }).toBe(true);
    expect(new Set(await Promise.all(commands))).toEqual(new Set(['OK']));
    expect(a.lines.join()).not.toContain('unreachable');
  });

  it.each(['redis-server', 'valkey-server'] as const)('works on iovalkey and %s', async (name) => {
    const server = await redisServer([], requireProgram(name));
    const extras = {
      connect: () => closing(new Valkey(server.port, '127.0.0.1')),
      store: { pollInterval: 50 },
    };
    const [a, b] = [await join(server, { maxFails: 1 }, extras), await join(server, {}, extras)];
    await a.fail();
    await eventually(() => b.circuit.state).toBe('open');
    expect(b.lines.join()).not.toContain('Redis');
  });
});
