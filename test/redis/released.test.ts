import { execSync } from 'node:child_process';
import { mkdirSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { collect, drive, recordingLogger } from '../support/circuit.js';
import {
  clientOf,
  elapse,
  eventually,
  fleetOf,
  hasRedis,
  inVirtualTime,
  join,
  quiet,
} from '../support/fleet.js';
import { compile } from '../support/nest.js';
import { RELEASE, testsRelease } from '../support/release.js';

const FOLDER = resolve('reports/released');
const store = { pollInterval: 300 };

inVirtualTime();

describe.runIf(hasRedis && testsRelease)('with instances of 0.1.0', () => {
  let released;
  beforeAll(async () => {
    rmSync(FOLDER, { recursive: true, force: true });
    mkdirSync(FOLDER, { recursive: true });
    execSync(`git archive ${RELEASE} lib tsconfig.json | tar -x -C "${FOLDER}"`);
    released = {
      ...(await import(`${FOLDER}/lib/index.ts`)),
      ...(await import(`${FOLDER}/lib/redis/index.ts`)),
    };
  });

  async function joinOld(server, options = {}) {
    const { lines, logger } = recordingLogger();
    const root = released.CircuitBreakerModule.forRoot({
      logger,
      store: new released.RedisCircuitStore(clientOf(server), { pollInterval: 500 }),
      circuits: [{ name: 'pay', openInterval: '1m', ...options }],
    });
    const module = await (await compile({ imports: [root] })).init();
    const story = drive(module.get(released.CircuitRegistry).get('pay'));
    return { ...story, module, lines, key: (key) => drive(story.circuit.for(key)) };
  }

  it('an adaptive instance and an old one follow each other', async () => {
    const { server } = await fleetOf(0);
    const old = await joinOld(server, { maxFails: 1, openInterval: 300 });
    const young = await join(server, { policy: 'adaptive', openInterval: 300 }, { store });
    await young.fail(6);
    await eventually(() => old.lines.join()).toContain('opened: 6 consecutive failures');
    await eventually(() => old.succeed()).toBe('ok');
    await eventually(() => young.circuit.state).toBe('closed');
    await quiet(clientOf(server));
    await old.fail();
    await eventually(() => young.lines.join()).toContain('opened: 1 failure');
  });

  describe.each([
    ['an old one leading', false, 'allchannels'],
    ['a new one leading', true, 'allchannels'],
    ['an old one leading, and no pub/sub', false, 'resetchannels'],
    ['a new one leading, and no pub/sub', true, 'resetchannels'],
  ])('and %s', (_, isNewFirst, channels) => {
    async function pair(options) {
      const { server, admin } = await fleetOf(0);
      await admin.call('ACL', 'SETUSER', 'default', channels);
      // Among many circuits, so that a look at each in turn would take too long.
      const names = ['pay', ...Array.from({ length: 99 }, (__, index) => `idle-${index}`)];
      const both = [await joinOld(server, options), await join(server, options, { store, names })];
      const [leader, follower] = isNewFirst ? both.toReversed() : both;
      const each = (read) => eventually(() => [...new Set(both.map(read))]);
      return { server, admin, leader, follower, both, each };
    }

    it('outcomes are pooled, and probes add up', async () => {
      const { leader, follower, each, both } = await pair({
        maxFails: 3,
        openInterval: 800,
        halfOpenCalls: 2,
      });
      await leader.fail(2);
      await follower.fail();
      await each(({ circuit }) => circuit.state).toEqual(['half-open']);
      await eventually(() => leader.succeed()).toBe('ok');
      expect(follower.circuit.state).toBe('half-open');
      await eventually(() => follower.succeed()).toBe('ok');
      await each(({ circuit }) => circuit.state).toEqual(['closed']);
      expect(both.flatMap(({ lines }) => lines).join()).not.toMatch(
        /unreadable|unreachable|went back/,
      );
    });

    it("each follows the other's actions, through a flush too", async () => {
      const { server, admin, leader, follower, each, both } = await pair({});
      const vip = ({ key }) => key('vip').circuit.snapshot().state;
      leader.key('vip').circuit.forceOpen();
      await each(vip).toEqual(['open']);
      follower.circuit.reset();
      await each(vip).toEqual(['closed']);
      // Actions are dated to the millisecond.
      await elapse(10);
      leader.circuit.forceOpen();
      await each(vip).toEqual(['open']);
      expect(both.flatMap(({ lines }) => lines).join()).not.toContain('went back');
      await admin.flushall();
      for (const newcomer of [await joinOld(server), await join(server)]) {
        await eventually(() => newcomer.circuit.snapshot().forced).toBe(true);
      }
      follower.circuit.reset();
      await each(({ circuit }) => circuit.snapshot().forced).toEqual([false]);
    });
  });

  it('what either wrote last opens whole in the other', async () => {
    for (const [write, read] of [
      [joinOld, join],
      [join, joinOld],
    ] as const) {
      const { server, admin } = await fleetOf(0);
      const writer = await write(server, { maxFails: 3 });
      writer.key('vip').circuit.forceClosed();
      await writer.key('eu').fail(3);
      await writer.fail(2);
      await quiet(admin);
      await writer.module.close();
      const reader = await read(server, { maxFails: 3 });
      await eventually(() => [
        reader.key('vip').circuit.snapshot().forced,
        reader.key('eu').circuit.state,
      ]).toEqual([true, 'open']);
      expect(reader.circuit.snapshot().keys).toEqual({ closed: 1, open: 1, 'half-open': 0 });
      await reader.fail();
      await eventually(() => reader.circuit.state).toBe('open');
      expect(reader.lines.join()).not.toContain('unreadable');
    }
  });

  it.each(['old', 'new'])('a healthy instance is soon left alone by a sick %s one', async (age) => {
    const options = { maxFails: 2, openInterval: 400 };
    const { server } = await fleetOf(0);
    const both = [await joinOld(server, options), await join(server, options)];
    const [sick, healthy] = age === 'old' ? both : both.toReversed();
    const refusedIn = async (rounds) => {
      const before = healthy.circuit.snapshot().calls.refused;
      for (let round = 0; round < rounds; round++) {
        await Promise.all([healthy.succeed(), sick.fail()]);
        await elapse(50);
      }
      return healthy.circuit.snapshot().calls.refused - before;
    };
    // An old one follows, until its probes have closed the fleet twice.
    expect((await refusedIn(60)) > 0).toBe(age === 'new');
    expect(await refusedIn(60)).toBe(0);
    expect(sick.circuit.state).not.toBe('closed');
    await eventually(() => sick.succeed()).toBe('ok');
    expect(both.flatMap(({ lines }) => lines).join()).not.toMatch(/unreadable|went back/);
  });

  it("an old one's successes keep a sick new one from opening the fleet", async () => {
    const options = {
      policy: 'failure-rate',
      window: { duration: '1m' },
      minimumCalls: 4,
      openInterval: 700,
    };
    const {
      server,
      instances: [sick],
    } = await fleetOf(1, options);
    const healthy = await joinOld(server, options);
    const seen = collect(healthy.circuit.state$);
    await healthy.succeed(100);
    await healthy.fail();
    await quiet(clientOf(server));
    await eventually(() =>
      healthy
        .succeed(100)
        .then(() => sick.fail())
        .then(() => sick.circuit.snapshot().calls.failed),
    ).toBe(7);
    expect(seen.values).toEqual(['closed']);
  });
});
