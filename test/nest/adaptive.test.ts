import { Readable } from 'node:stream';
import { CircuitBreaker, CircuitBreakerHealthIndicator, Policy } from 'nestjs-circuit-breaker';
import { defer, firstValueFrom, lastValueFrom, NEVER, startWith } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { boom, collect, drive } from '../support/circuit.js';
import { methods, none } from '../support/methods.js';
import { provide } from '../support/nest.js';
import { overload, trafficOn } from '../support/traffic.js';

async function adaptive(options = {}, own = {}) {
  const app = await methods({ policy: Policy.Adaptive, timeout: '1s', ...options }, own);
  return { ...app, ...trafficOn(app.clock) };
}

describe('a decorated method under the adaptive policy', () => {
  it.each<[string, (service, work) => Promise<unknown>]>([
    ['a promise', (service, work) => service.outer(work)],
    ['an Observable', (service, work) => lastValueFrom(service.observable(() => defer(work)))],
    [
      'an Observable read once',
      (service, work) => firstValueFrom(service.observable(() => defer(work))),
    ],
    [
      'a generator',
      async (service, work) => {
        for await (const value of service.generator(work)) return value;
      },
    ],
    [
      'a nested call',
      (service, work) => service.outer(async () => (await Promise.resolve(), service.inner(work))),
    ],
  ])('serves a queue at its capacity as %s', async (_, call) => {
    const { service, offer, healthy, queue, throttled, circuit } = await adaptive();
    await offer(() => call(service, healthy), 100, 2);
    const queued = queue(50);
    const seen = await offer(() => call(service, queued), 100, 10);
    expect(seen.ok).toBeGreaterThan(480);
    expect(seen.CIRCUIT_TIMEOUT).toBeLessThan(10);
    expect(circuit.snapshot().limit?.cause).toBe('latency');
    const rejecting = throttled(50);
    await offer(() => call(service, rejecting), 100, 5);
    const paced = await offer(() => call(service, rejecting), 100, 10);
    expect(paced.ok).toBeGreaterThan(450);
    expect(paced.failed).toBeLessThan(50);
  });

  it('passes on the error of an async method, and counts it', async () => {
    const { service, calls } = await adaptive({ timeout: false });
    await expect(service.outer(() => Promise.reject(boom))).rejects.toBe(boom);
    expect(calls()).toEqual({ ...none, failed: 1 });
  });

  it('is never refused half-way through: inner calls pass with the outer', async () => {
    const { service, offer, throttled, healthy, circuit } = await adaptive();
    const dependency = throttled(40);
    const failedInside = vi.fn();
    const call = () =>
      service.outer(async () => {
        await healthy();
        await service
          .inner(dependency)
          .catch(
            (error: unknown) => (
              failedInside((error as { code?: string }).code),
              Promise.reject(error)
            ),
          );
      });
    await offer(call, 100, 3);
    failedInside.mockClear();
    await offer(call, 100, 5);
    expect(circuit.snapshot().limit).toBeDefined();
    expect(failedInside).not.toHaveBeenCalledWith('CIRCUIT_BUSY');
  });

  it('does not take streams that stay open, or are not read, for a hang', async () => {
    const { service, offer, calls } = await adaptive({ timeout: null });
    await offer(async () => service.observable(() => NEVER.pipe(startWith(1))).subscribe(), 10, 15);
    await offer(async () => service.untold(() => new Readable({ read: () => undefined })), 10, 15);
    expect(calls().refused).toBe(0);
  });

  it('reads no clock while healthy without a timeout, yet finds a hang and recovers', async () => {
    const { service, clock, offer, hung, healthy, lines, circuit } = await adaptive({
      timeout: null,
    });
    await offer(() => service.outer(healthy), 100, 1);
    const now = vi.spyOn(clock, 'now');
    for (let call = 0; call < 100; call++) await service.outer(() => 1);
    expect(now).not.toHaveBeenCalled();
    now.mockRestore();
    await offer(() => service.outer(hung), 10, 62);
    expect(lines.join()).toContain('opened: no answer in 60');
    await offer(() => service.outer(healthy), 100, 2);
    expect(circuit.state).toBe('closed');
  });

  it('gets its fallback for a call beyond the limit', async () => {
    const fallback = vi.fn(() => 'spare');
    const { service, offer, throttled } = await adaptive({}, { fallback, fallbackOn: 'refusal' });
    const dependency = throttled(40);
    const seen = await offer(() => service.outer(dependency), 100, 3);
    expect(seen.CIRCUIT_BUSY).toBe(0);
    expect(fallback).toHaveBeenCalledWith(
      expect.objectContaining({ code: 'CIRCUIT_BUSY' }),
      dependency,
    );
  });
});

describe('limiting', () => {
  it('shows in events and health, which stays up', async () => {
    const { registry, circuit, clock, module } = await adaptive();
    const [changes, events] = [collect(registry.limitChanges$!), collect(registry.events$)];
    await overload(circuit, clock);
    const limit = { cause: 'latency', concurrency: expect.any(Number) };
    expect(events.values.findLast(({ type }) => type === 'refusal')).toMatchObject({
      code: 'CIRCUIT_BUSY',
      limit,
    });
    expect(module.get(CircuitBreakerHealthIndicator).check()).toMatchObject({
      circuits: { status: 'up', circuits: { shared: { state: 'closed', limit } } },
    });
    circuit.forceOpen();
    const origin = { name: 'shared', at: expect.any(Number) };
    expect(changes.values).toEqual([
      { ...origin, limit, reason: expect.stringContaining('queueing') },
      { ...origin, reason: 'the circuit is open' },
    ]);
    expect(events.values.map(({ type }) => type)).not.toContain('limit-change');
  });

  it('leaves no timer when the application closes', async () => {
    const { start, clock, module, circuit, load } = await adaptive();
    let calls = 0;
    await load(
      circuit,
      () => (++calls % 2 ? Promise.reject(new Error('down')) : Promise.resolve()),
      0.55,
    );
    start();
    expect(circuit.snapshot().limit).toBeDefined();
    await module.close();
    expect(clock.timers).toBe(0);
  });
});

describe("the word 'adaptive' in the decorator", () => {
  class Api {
    @CircuitBreaker(Policy.Adaptive) async get() {
      return Promise.reject(new Error('down'));
    }
  }

  it('refers to a circuit of that name, as it did in 0.1.0', async () => {
    const { service, registry } = await provide(Api, {
      circuits: [{ name: 'adaptive', maxFails: 1 }],
    });
    await service.get().catch(() => undefined);
    expect(registry.all().map(({ name, state }) => [name, state])).toEqual([['adaptive', 'open']]);
  });

  it('chooses the policy where no circuit has that name', async () => {
    const { registry, module } = await provide(Api);
    await module.init();
    const { fail, circuit } = drive(registry.get('Api.get'));
    await fail(6);
    expect(circuit.snapshot().calls.failed).toBe(6);
    expect(circuit.snapshot().retryAfterMs).toBeLessThan(1000);
    expect(registry.has('adaptive')).toBe(false);
  });

  it("makes a timeout that follows it the circuit's", async () => {
    class Short {
      @CircuitBreaker(Policy.Adaptive, { timeout: '1s' }) async get() {
        return 1;
      }
    }
    const { options } = (await provide(Short)).registry.get('Short.get');
    expect(options).toMatchObject({ policy: 'adaptive', timeout: 1000 });
  });

  it('names the right form when circuit options follow it', async () => {
    class Mistaken {
      @CircuitBreaker(Policy.Adaptive, { rampUp: '1s' } as object) async get() {
        return 1;
      }
    }
    await expect(provide(Mistaken)).rejects.toThrow(
      '@CircuitBreaker({ policy: Policy.Adaptive, … })',
    );
  });
});
