import { inBackground } from 'nestjs-circuit-breaker';
import { describe, expect, it } from 'vitest';
import {
  elapse,
  eventually,
  fleetOf,
  hasRedis,
  inVirtualTime,
  quiet,
  scriptRuns,
} from '../support/fleet.js';
import { deferred } from '../support/time.js';

const adaptive = { policy: 'adaptive', openInterval: null };

inVirtualTime();

describe.runIf(hasRedis)('a fleet under the adaptive policy', () => {
  it('shares an outage and its probe, and each instance paces its own return', async () => {
    const {
      instances: [first, second],
      states,
    } = await fleetOf(2, { ...adaptive, openInterval: 1500 });
    await first.fail(6);
    await eventually(() => second.lines.join()).toContain('opened: 6 consecutive failures');
    await eventually(() => second.succeed()).toBe('ok');
    await eventually(states).toEqual(['closed', 'closed']);
    await first.succeed(50);
    expect(first.circuit.snapshot().limit?.cause).toBe('recovery');
    expect(second.circuit.snapshot().limit).toBeUndefined();
  });

  it('probes on its own short intervals, one instance at a time', async () => {
    const { instances, states } = await fleetOf(3, adaptive);
    await instances[0].fail(6);
    await eventually(() => states().includes('closed')).toBe(false);
    await eventually(() => instances.filter((each) => each.start().admitted).length).toBe(1);
    expect(instances.filter((each) => each.start().admitted)).toEqual([]);
  });

  it("holds every instance's job through an outage, with one probe among them", async () => {
    const { instances, states } = await fleetOf(3, { ...adaptive, openInterval: 1500 });
    await instances[0].fail(6);
    await eventually(() => states().includes('closed')).toBe(false);
    const probe = deferred();
    let [started, done] = [0, 0];
    const work = () => (started++, probe.promise.then(() => done++));
    for (const { circuit } of [...instances, ...instances]) {
      void inBackground(() => circuit.execute(work));
    }
    await eventually(() => started).toBe(1);
    await elapse(300);
    expect(started).toBe(1);
    probe.resolve();
    await eventually(() => done).toBe(6);
  });

  it('lets a healthy instance probe when another alone cannot reach the dependency', async () => {
    const {
      instances: [sick, healthy],
    } = await fleetOf(2, adaptive);
    await sick.fail(6);
    await eventually(() => healthy.circuit.state).not.toBe('closed');
    await eventually(async () => (await sick.fail(), healthy.succeed())).toBe('ok');
    expect(sick.circuit.snapshot().calls.failed).toBeLessThanOrEqual(7);
  });

  it('waits for a quorum of instances that have opened', async () => {
    const { instances, states, admin } = await fleetOf(3, {
      ...adaptive,
      openInterval: '1m',
      quorum: 2,
    });
    await instances[0].fail(6);
    await quiet(admin);
    expect(states()).toEqual(['open', 'closed', 'closed']);
    await instances[1].fail(6);
    await eventually(states).toEqual(['open', 'open', 'open']);
  });

  it('keeps a limit to the instance that found it, and sends Redis nothing for it', async () => {
    const {
      instances: [first, second],
      admin,
    } = await fleetOf(2, adaptive, { store: { pollInterval: '1h' } });
    const before = await scriptRuns(admin);
    for (let round = 0; round < 100 && !first.circuit.snapshot().limit; round++) {
      await first.succeed();
      await first.fail();
      await elapse(20);
    }
    await quiet(admin);
    expect([first, second].map(({ circuit }) => circuit.snapshot().limit?.cause)).toEqual([
      'errors',
      undefined,
    ]);
    expect(await scriptRuns(admin)).toBe(before);
  });
});
