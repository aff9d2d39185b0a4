import {
  DelayedError,
  Queue,
  UnrecoverableError,
  WaitingChildrenError,
  WaitingError,
  Worker,
} from 'bullmq';
import { Redis } from 'ioredis';
import { Redis as Valkey } from 'iovalkey';
import { createClient } from 'redis';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { circuitWith } from '../support/circuit.js';
import { redisServer } from '../support/fleet.js';
import { requireProgram } from '../support/programs.js';
import { expectBlame } from './blames.js';

const quiet = () => undefined;

async function nodeRedis(address) {
  const client = createClient({ socket: { ...address, reconnectStrategy: false } });
  await client.on('error', quiet).connect();
  onTestFinished(() => {
    if (client.isOpen) client.destroy();
  });
  return client;
}

const CLIENTS = {
  async ioredis(address) {
    const client = new Redis({ ...address, retryStrategy: () => null }).on('error', quiet);
    onTestFinished(() => client.disconnect());
    return ([name, ...args]: string[]) => client.call(name, ...args);
  },
  async iovalkey(address) {
    const client = new Valkey({ ...address, retryStrategy: () => null }).on('error', quiet);
    onTestFinished(() => client.disconnect());
    return ([name, ...args]: string[]) => client.call(name, ...args);
  },
  async 'node-redis'(address) {
    const client = await nodeRedis(address);
    return (words: string[]) => client.sendCommand(words);
  },
};

describe.each(['redis-server', 'valkey-server'] as const)('on %s', (program) => {
  async function start() {
    const server = await redisServer([], requireProgram(program));
    return { server, address: { host: '127.0.0.1', port: server.port } };
  }

  it.each(Object.entries(CLIENTS))('%s counts all but bad keys and values', async (_, connect) => {
    const { server, address } = await start();
    const send = await connect(address);
    const command = (line: string) => () => send(line.split(' '));
    await command('set name Ada')();
    await command('xgroup create events readers 0 mkstream')();
    const mistakes = [
      'lpush name x',
      'incr name',
      'incrbyfloat name 1',
      'set name x ex 0',
      'rename nothing something',
      'xgroup create events readers 0',
    ];
    await expectBlame('caller', ...mistakes.map(command));

    await command('config set maxmemory 1')();
    await expectBlame('dependency', command('set name Bo'), () =>
      send(['eval', "return redis.error_reply('LOADING the dataset')", '0']),
    );
    await server.kill();
    await expectBlame('dependency', command('get name'));
  });

  it('a transaction of node-redis is judged by its failed commands', async () => {
    const client = await nodeRedis((await start()).address);
    const mistaken = () => client.multi().set('name', 'Ada').lPush('name', 'x');
    await expectBlame('caller', () => mistaken().exec());
    await expectBlame('dependency', () =>
      mistaken().eval("return redis.error_reply('OOM no room')").exec(),
    );
  });

  it('jobs that BullMQ postpones leave the circuit closed', async () => {
    const connection = (await start()).address;
    const { circuit } = circuitWith({ maxFails: 5 });
    const queue = new Queue('mail', { connection });
    onTestFinished(() => queue.close());
    await queue.addBulk(Array.from({ length: 20 }, () => ({ name: 'send', data: {} })));
    const postpone = (job, token) =>
      circuit.execute(async () => {
        await job.moveToDelayed(Date.now() + 3_600_000, token);
        throw new DelayedError();
      });
    const worker = new Worker('mail', postpone, { connection });
    onTestFinished(() => worker.close());
    await vi.waitFor(async () =>
      expect(await queue.getJobCounts('delayed', 'failed')).toEqual({ delayed: 20, failed: 0 }),
    );
    expect(circuit.snapshot().state).toBe('closed');
  });
});

it("BullMQ's other ways to postpone a job are ignored, and giving up counts", async () => {
  const throwing = (error) => () => Promise.reject(error);
  const postponed = [new WaitingError(), new WaitingChildrenError(), Worker.RateLimitError()];
  await expectBlame('caller', ...postponed.map(throwing));
  await expectBlame('dependency', throwing(new UnrecoverableError()));
});
