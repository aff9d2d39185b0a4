import { execFile } from 'node:child_process';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { promisify } from 'node:util';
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
    const [retries, events] = [collect(registry.retries$), collect(registry.events$)];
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

describe('a script', () => {
  async function run(options, body) {
    const source = `
      import { createCircuit } from 'nestjs-circuit-breaker';
      const circuit = createCircuit({ logger: false, ...${JSON.stringify(options)} });
      const hang = () => new Promise(() => {});
      const code = (error) => error.code;
      ${body}`;
    const command = ['--input-type=module', '--eval', source];
    return (
      await promisify(execFile)(process.execPath, command, { timeout: 20_000 })
    ).stdout.trim();
  }

  it('waits for a retry', async () => {
    const body = `let calls = 0;
      console.log(await circuit.execute(async () => { if (++calls < 3) throw new Error(); return calls; }, { retry: 3 }));`;
    expect(await run({}, body)).toBe('3');
  });

  it('waits for a timeout, also after a busy spell', async () => {
    const body = `for (let call = 0; call < 1000; call++) await circuit.execute(() => 1);
      console.log(await circuit.execute(hang).catch(code));`;
    expect(await run({ timeout: 200 }, body)).toBe('CIRCUIT_TIMEOUT');
  });

  it('waits for a queued call', async () => {
    const body = `circuit.execute(() => new Promise((resolve) => setTimeout(resolve, 200).unref()));
      console.log(await circuit.execute(() => 'served'));`;
    expect(await run({ maxConcurrent: 1, maxQueued: 1 }, body)).toBe('served');
  });

  it('exits once it waits for nothing', async () => {
    const body = `for (let call = 0; call < 1000; call++) await circuit.execute(() => 1);
      await Promise.all([1, 2].map(() => circuit.execute(() => 1)));
      const signal = AbortSignal.timeout(50);
      const retry = { delay: '1h' };
      console.log(await circuit.execute(() => Promise.reject({ code: 'down' }), { retry, signal }).catch(code));`;
    const options = { timeout: '1h', maxConcurrent: 1, maxQueued: 1, queueTimeout: '1h' };
    expect(await run(options, body)).toBe('down');
  });
});
