import { describe, expect, it } from 'vitest';
import { collect } from '../support/circuit.js';
import {
  during,
  elapse,
  eventually,
  fleetOf,
  hasRedis,
  inVirtualTime,
  join,
  quiet,
  redisServer,
} from '../support/fleet.js';
import { faultyLink } from '../support/topologies.js';

const RECORDS = 'circuit-breaker:v1:{pay}:records';

inVirtualTime();

describe.runIf(hasRedis).each([
  ['after the application', 0, async (job) => (await job.module.close(), job.client.quit())],
  ['before the application', 0, async (job) => (await job.client.quit(), job.module.close())],
  ['after it, on a slow link', 60, async (job) => (await job.module.close(), job.client.quit())],
])('a job that makes one call, and quits its client %s', (_, delay, exit) => {
  async function jobs(options) {
    const server = await redisServer();
    const link = Object.assign(await faultyLink(server), { delay });
    const run = async (verb, key?) => {
      const job = await join(link, { openInterval: 100, ...options });
      const answer = await (key ? job.key(key) : job)[verb]?.();
      await during(exit(job));
      return answer?.code ?? answer?.message ?? answer;
    };
    return { run, state: async () => (await join(server)).circuit.state };
  }

  it('leaves the fleet open when its failure meets the threshold', async () => {
    const { run, state } = await jobs({ maxFails: 2, openInterval: '1m' });
    expect([await run('fail'), await run('fail'), await state()]).toEqual(['boom', 'boom', 'open']);
  });

  it.each([undefined, 'eu'])(
    'probes, and hands on the slots that it leaves (key: %s)',
    async (key) => {
      const { run } = await jobs({ maxFails: 1, halfOpenCalls: 2 });
      const answers: unknown[] = [];
      for (const verb of ['fail', 'fail', 'nothing', 'succeed', 'succeed', 'succeed']) {
        answers.push(await run(verb, key));
        if (verb === 'fail') await elapse(120);
      }
      expect(answers).toEqual(['boom', 'boom', undefined, 'ok', 'ok', 'ok']);
    },
  );
});

describe.runIf(hasRedis).each([{ duration: '1m' }, { calls: 1000 }])(
  'instances that opened for themselves, with a window of %o',
  (window) => {
    const options = {
      policy: 'failure-rate',
      window,
      minimumCalls: 4,
      openInterval: 700,
      quorum: 2,
    };

    /** One instance's successes keep the pool far under its threshold. */
    async function loners() {
      const fleet = await fleetOf(4, options);
      const [healthy, ...sick] = fleet.instances;
      await healthy.succeed(500);
      await healthy.fail();
      await quiet(fleet.admin);
      for (const instance of sick) await instance.fail(4);
      await quiet(fleet.admin);
      expect(healthy.circuit.state).toBe('closed');
      return { ...fleet, healthy, sick, seen: collect(healthy.circuit.state$) };
    }

    it('become one fleet once a quorum fails its probes', async () => {
      const { sick, seen } = await loners();
      for (const instance of sick.slice(0, 2)) {
        expect(seen.values).toEqual(['closed']);
        await eventually(async () => (await instance.fail()).message).toBe('boom');
        await elapse(100);
      }
      await eventually(() => seen.values).toContain('open');
    });

    it('stay alone while another instance succeeds', async () => {
      const { healthy, sick, seen } = await loners();
      await eventually(async () => {
        await Promise.all([healthy.succeed(), ...sick.map(({ fail }) => fail())]);
        return Math.min(...sick.map(({ circuit }) => circuit.snapshot().calls.failed));
      }).toBe(7);
      expect(seen.values).toEqual(['closed']);
    });
  },
);

describe.runIf(hasRedis)('a job', () => {
  it.each([
    [{ calls: 100 }, undefined],
    [{ duration: '1m' }, 'eu'],
  ])('leaves its successes in a window of %o (key: %s)', async (window, key) => {
    const server = await redisServer();
    const options = { policy: 'failure-rate', window, minimumCalls: 3 };
    const states: string[] = [];
    for (const verb of [...Array(5).fill('succeed'), ...Array(6).fill('fail')]) {
      const job = await join(server, options);
      const story = key ? job.key(key) : job;
      states.push(story.circuit.state);
      await story[verb]();
      await job.module.close();
    }
    expect(states).toEqual([...Array(10).fill('closed'), 'open']);
  });

  it('waits for the probe slot that an idle instance has reserved', async () => {
    const options = { maxFails: 1, openInterval: 100 };
    const {
      server,
      admin,
      instances: [idle],
    } = await fleetOf(1, options);
    await idle.fail();
    await eventually(() => admin.hget(RECORDS, 'state:circuit')).toContain('"reserved":1');
    expect(await (await join(server, options)).succeed()).toBe('ok');
  });

  it('delivers its outcome though its client is reconnecting', async () => {
    const { server, admin } = await fleetOf(0);
    const job = await join(server, { maxFails: 1 }, { client: { retryStrategy: () => 60_000 } });
    await admin.client('KILL', 'TYPE', 'NORMAL');
    await eventually(() => job.client.status).toBe('reconnecting');
    await job.fail();
    await job.module.close();
    expect((await join(server)).circuit.state).toBe('open');
  });

  it('delivers its outcome though a request was in flight when the connection went', async () => {
    const { server, admin } = await fleetOf(0);
    const job = await join(server, { maxFails: 1 }, { client: { retryStrategy: () => 60_000 } });
    await admin.call('CLIENT', 'PAUSE', 600_000, 'WRITE');
    await job.fail();
    await expect.poll(() => admin.info('clients')).toContain('blocked_clients:1');
    await admin.client('KILL', 'TYPE', 'NORMAL');
    await admin.call('CLIENT', 'UNPAUSE');
    await eventually(() => job.client.status).toBe('reconnecting');
    await job.module.close();
    expect((await join(server)).circuit.state).toBe('open');
  });

  it('adopts a force over a slow link, and warns of nothing when it quits its client first', async () => {
    const {
      server,
      admin,
      instances: [operator],
    } = await fleetOf(1);
    operator.circuit.forceOpen();
    await quiet(admin);
    const link = Object.assign(await faultyLink(server), { delay: 350 });
    const job = await join(link, {}, { store: { timeout: '5s', pollInterval: '1h' } });
    expect(job.circuit.state).toBe('open');
    link.delay = 0;
    await elapse(1500);
    await job.client.quit();
    await elapse(20);
    await job.module.close();
    expect(job.lines.filter((line) => line.includes('Redis'))).toEqual([]);
  });
});

it.runIf(hasRedis)('a report that ioredis sends again counts once', async () => {
  const { server, admin } = await fleetOf(0);
  const link = await faultyLink(server);
  const a = await join(link);
  await quiet(admin);
  link.losesAnswers = true;
  await a.fail(3);
  await eventually(() => admin.hget(RECORDS, 'pool:circuit')).toContain('"streak":3');
  link.losesAnswers = false;
  link.cut();
  await eventually(() => a.lines.join()).toContain('is back');
  await quiet(admin);
  expect([await admin.hget(RECORDS, 'pool:circuit'), a.circuit.state]).toEqual([
    expect.stringContaining('"streak":3'),
    'closed',
  ]);
});
