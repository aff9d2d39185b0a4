import { Cluster, Redis } from 'ioredis';
import { RedisCircuitStore } from 'nestjs-circuit-breaker/redis';
import { afterEach, beforeEach, onTestFinished } from 'vitest';
import { drive } from './circuit.js';
import { useFleetTime, withholding } from './fleet-time.js';
import { application } from './nest.js';
import { findProgram } from './programs.js';
import { REDIS_PROGRAM, RedisServer } from './redis-server.js';
import { during, elapse, eventually, waitBy } from './waiting.js';

export { during, elapse, eventually };

export const hasRedis = findProgram(REDIS_PROGRAM) !== undefined;

/** In the tests of this file or suite, time passes only in `elapse`, `eventually` and their like. */
export function inVirtualTime() {
  let undo: (() => void)[] = [];
  beforeEach(() => {
    const { pass, restore } = useFleetTime();
    undo = [waitBy(pass), restore];
  });
  afterEach(() => undo.forEach((each) => each()));
}

export function clientOf(target: { port: number } | { port: number }[], options = {}) {
  const client = Array.isArray(target)
    ? new Cluster(
        target.map(({ port }) => ({ host: '127.0.0.1', port })),
        options,
      )
    : new Redis(target.port, '127.0.0.1', {
        retryStrategy: () => 50,
        disconnectTimeout: 10,
        ...options,
      });
  client.on('error', () => undefined);
  onTestFinished(() => client.disconnect());
  return client as Redis;
}

export async function redisServer(flags: string[] = [], program?: string) {
  const server = await new RedisServer(flags, '', program).start();
  withholding.set(server.port, () => server.isFrozen);
  onTestFinished(() => server.kill());
  return server;
}

/** An application in this process, on the process's own clock, with a connection of its own. */
export async function join(
  target,
  options = {},
  {
    client: clientOptions = {},
    store: storeOptions = {},
    names = ['pay'],
    connect = clientOf,
  } = {},
) {
  const client = connect(target, clientOptions);
  const store = new RedisCircuitStore(client, { prefix: 'circuit-breaker', ...storeOptions });
  const app = await application(
    {},
    {
      scheduler: undefined,
      store,
      defaults: { openInterval: '1m', ...options },
      circuits: names.map((name) => ({ name })),
    },
  );
  await during(app.module.init());
  const story = drive(app.registry.get(names[0]));
  return { ...app, ...story, client, key: (key) => drive(story.circuit.for(key)) };
}

export type Instance = Awaited<ReturnType<typeof join>>;

export async function fleetOf(count, options = {}, extras = {}) {
  const server = await redisServer();
  const admin = clientOf(server);
  const instances: Instance[] = [];
  for (let index = 0; index < count; index++) instances.push(await join(server, options, extras));
  await eventually(
    async () =>
      ((await admin.client('LIST', 'TYPE', 'PUBSUB')) as string).trim().split('\n').filter(Boolean)
        .length,
  ).toBe(count);
  await quiet(admin);
  return { server, admin, instances, states: () => instances.map(({ circuit }) => circuit.state) };
}

export async function scriptRuns(admin) {
  const stats = await admin.info('commandstats');
  return [...stats.matchAll(/cmdstat_eval\w*:calls=(\d+)/g)].reduce(
    (sum, [, calls]) => sum + Number(calls),
    0,
  ) as number;
}

/** Waits until no instance has anything left to send. Batches wait 100 ms at most. */
export async function quiet(admin) {
  for (let before = -1; before !== (before = await scriptRuns(admin));) await elapse(160);
}
