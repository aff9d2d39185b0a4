import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { Controller, Get } from '@nestjs/common';
import { CircuitBreaker } from 'nestjs-circuit-breaker';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { boom, collect, outcomeOf } from '../support/circuit.js';
import { methods } from '../support/methods.js';
import { serve } from '../support/nest.js';
import { fixJitter, runOut, script } from '../support/retrying.js';
import { settle } from '../support/time.js';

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

it('answers a request that waits for a retry when its server closes', async () => {
  const work = script(boom);
  @Controller()
  class Prices {
    @Get()
    @CircuitBreaker({ retry: 3, fallback: () => 'cached' })
    async get() {
      return work();
    }
  }
  const { app, url, clock } = await serve('express', { controllers: [Prices] });
  const response = fetch(url, { headers: { connection: 'close' } });
  await vi.waitFor(() => expect(clock.timers).toBe(1));
  await app.close();
  expect(await (await response).text()).toBe('cached');
});
