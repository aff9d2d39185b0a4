import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { Controller, Get } from '@nestjs/common';
import { CircuitBreaker } from 'nestjs-circuit-breaker';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { boom, collect, outcomeOf } from '../support/circuit.js';
import { methods } from '../support/methods.js';
import { PLATFORMS, serve } from '../support/nest.js';
import { fixJitter, runOut, script } from '../support/retrying.js';
import { deferred, settle } from '../support/time.js';

describe('events', () => {
  it('tell of each retry and each denial, and number the attempts', async () => {
    fixJitter();
    const options = { retryBudget: { reserve: 1 } };
    const { service, registry, clock } = await methods(options, { retry: 3, key: () => 'eu' });
    const [retries, events] = [collect(registry.retries$!), collect(registry.events$)];
    void outcomeOf(service.outer(script(boom, boom)));
    await runOut(clock);
    const origin = { name: 'shared', key: 'eu', error: boom };
    expect(retries.values).toEqual([
      { ...origin, at: 0, attempt: 1, delayMs: 100 },
      { ...origin, at: 100, attempt: 2, denied: 'budget' },
    ]);
    expect(events.values).toMatchObject([1, 2].map((attempt) => ({ type: 'call', attempt })));
  });

  it('tell the diagnostics channel of a retry that the state denies', async () => {
    const { service } = await methods({ maxFails: 1 }, { retry: 3 });
    const listener = vi.fn();
    subscribe('nestjs-circuit-breaker', listener);
    onTestFinished(() => void unsubscribe('nestjs-circuit-breaker', listener));
    await outcomeOf(service.outer(script(boom)));
    expect(listener.mock.lastCall?.[0]).toMatchObject({ type: 'retry', denied: 'circuit' });
  });

  it('give the time in the queue apart from the duration', async () => {
    const options = { maxConcurrent: 1, maxQueued: 5, queueTimeout: 50 };
    const { registry, start, succeed, clock } = await methods(options);
    const events = collect(registry.events$);
    const [holder] = [start(), succeed()];
    clock.advance(30);
    void succeed();
    clock.advance(20);
    await settle();
    await holder.succeed();
    await settle();
    expect(events.values).toMatchObject([
      { type: 'refusal', code: 'CIRCUIT_BUSY', queuedMs: 50 },
      { type: 'call', durationMs: 50 },
      { type: 'call', durationMs: 0, queuedMs: 20 },
    ]);
    expect(Object.keys(events.values[1])).not.toContain('queuedMs');
    expect(Object.keys(events.values[1])).not.toContain('attempt');
  });
});

it("shows a decorated method's retries before its first call", async () => {
  const { circuit } = await methods({}, { retry: 3 });
  expect(circuit.snapshot().retries).toEqual({ made: 0, denied: 0, budget: 10 });
});

describe.each(PLATFORMS)('while a server on %s closes', (platform) => {
  async function closing(work, count) {
    @Controller()
    class Prices {
      @Get()
      @CircuitBreaker({ name: 'prices', retry: 3, maxConcurrent: 2, maxQueued: 100 })
      async get() {
        return work();
      }
    }
    const { app, url, clock, registry } = await serve(platform, { controllers: [Prices] });
    const statuses = Array.from(
      { length: count },
      async () => (await fetch(url, { headers: { connection: 'close' } })).status,
    );
    await expect.poll(() => registry.get('prices').snapshot().queued).toBe(count - 2);
    const closed = app.close();
    await expect.poll(() => app.getHttpServer().listening).toBe(false);
    return { clock, closed, statuses, circuit: registry.get('prices') };
  }

  it('the requests that it has accepted finish, through the queue and their retries', async () => {
    const gate = deferred();
    const outcomes = script(boom);
    const { clock, closed, statuses } = await closing(() => gate.promise.then(outcomes), 12);
    gate.resolve();
    await runOut(clock, 100);
    expect(await Promise.all(statuses)).toEqual(Array(12).fill(200));
    await closed;
    expect(clock.timers).toBe(0);
  });

  it('they wait for ten seconds at most', async () => {
    const gate = deferred();
    const { clock, closed, statuses, circuit } = await closing(() => gate.promise, 4);
    clock.advance(9999);
    expect(circuit.snapshot().queued).toBe(2);
    clock.advance(1);
    gate.resolve();
    expect((await Promise.all(statuses)).sort()).toEqual([200, 200, 503, 503]);
    await closed;
  });
});
