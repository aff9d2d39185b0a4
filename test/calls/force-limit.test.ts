import { CircuitBreaker, forceLimit, inBackground, Policy } from 'nestjs-circuit-breaker';
import { describe, expect, it, vi } from 'vitest';
import { boom, circuitWith, collect, drive, outcomeOf } from '../support/circuit.js';
import { provide } from '../support/nest.js';
import { settle } from '../support/time.js';

const BUSY = { code: 'CIRCUIT_BUSY', retryAfterMs: 1000 };

describe.each([Policy.Adaptive, Policy.MaxFails])('forceLimit under %s', (policy) => {
  const options = { policy, timeout: '1h' };

  it('refuses every call of a warm method as a real limit does, until reset()', async () => {
    class Search {
      @CircuitBreaker({ name: 'search', ...options }) async find() {
        return 'found';
      }
    }
    const { service, registry, clock, lines } = await provide(Search);
    const circuit = registry.get('search');
    const changes = collect(registry.limitChanges$!);
    await service.find();
    forceLimit(circuit);
    expect(await outcomeOf(service.find())).toMatchObject(BUSY);
    const limit = { cause: 'latency', concurrency: 0 };
    expect(circuit.snapshot()).toMatchObject({ state: 'closed', forced: false, limit });
    expect(lines.at(-1)).toContain('is limiting calls: calls are queueing, so none may pass');
    clock.advance(60_000);
    expect(await outcomeOf(service.find())).toMatchObject(BUSY);
    circuit.reset();
    expect(await service.find()).toBe('found');
    expect(changes.values.map((change) => change.limit)).toEqual([
      limit,
      undefined,
      limit,
      undefined,
    ]);
  });

  it('lets that many calls run at once, and makes no retry', async () => {
    const { circuit, start, succeed } = circuitWith(options);
    forceLimit(circuit, { concurrency: 2 });
    const calls = [start(), start(), start()];
    expect(calls.map(({ admitted }) => admitted)).toEqual([true, true, false]);
    await calls[0].succeed();
    expect(await succeed()).toBe('ok');
    const work = vi.fn(() => Promise.reject(boom));
    expect(await outcomeOf(circuit.execute(work, { retry: 3 }))).toBe(boom);
    expect(work).toHaveBeenCalledOnce();
    await calls[1].succeed();
  });

  it('closes a forced circuit, and limits its keys, present and future', async () => {
    const { circuit } = circuitWith(options);
    await drive(circuit.for('old')).succeed();
    circuit.forceOpen();
    forceLimit(circuit);
    for (const key of ['old', 'new']) {
      expect(await drive(circuit.for(key)).succeed()).toMatchObject(BUSY);
    }
    expect(circuit.snapshot().limitedKeys).toBe(2);
    circuit.reset();
    for (const key of ['old', 'new', 'newer']) {
      expect(await drive(circuit.for(key)).succeed()).toBe('ok');
    }
  });

  it('limits one key alone', async () => {
    const { circuit } = circuitWith(options);
    forceLimit(circuit.for('eu'));
    expect(await drive(circuit.for('eu')).succeed()).toMatchObject(BUSY);
    expect(await drive(circuit.for('us')).succeed()).toBe('ok');
  });

  it('lets a background call end, at the latest by reset()', async () => {
    const { circuit, clock } = circuitWith(options);
    forceLimit(circuit);
    const job = inBackground(() => circuit.execute(() => 'done'));
    await settle();
    circuit.reset();
    clock.advance(1000);
    expect(await job).toBe('done');
  });
});

it('forceLimit names what it cannot do', () => {
  const { circuit, lines } = circuitWith();
  expect(() => forceLimit('pay' as any)).toThrow('forceLimit: the circuit is "pay"');
  expect(() => forceLimit(circuit, { concurrency: -1 })).toThrow('concurrency cannot be -1');
  expect(() => forceLimit(circuit, { rate: 5 } as any)).toThrow('unknown option "rate"');
  circuit.forceOpen();
  forceLimit(circuit.for('eu'));
  expect(lines.at(-1)).toContain('forceLimit has no effect while the whole circuit is forced');
});
