import { CircuitBreaker, createCircuit } from 'nestjs-circuit-breaker';
import { describe, expect, it } from 'vitest';
import { collect } from '../support/circuit.js';
import { application } from '../support/nest.js';
import { failing, retrying } from '../support/retrying.js';

describe('retry', () => {
  it.each([
    [0, 'retry cannot be 0. Give the number of attempts, the first included'],
    [true, 'retry cannot be true'],
    [{ attempts: 1.5 }, 'retry.attempts cannot be 1.5'],
    [{ delay: 'soon' }, 'retry.delay cannot be "soon"'],
    [{ maxAttempts: 3 }, 'unknown option "retry.maxAttempts"'],
    [{ if: async () => true }, 'not async'],
    [[], 'Give an object with any of: attempts'],
  ])('refuses %j, and runs and counts nothing', async (retry: any, message) => {
    const { circuit, call, calls } = retrying();
    const work = failing();
    await call(() => 'ok', {});
    await expect(circuit.execute(work, { retry })).rejects.toThrow(message);
    expect(collect(circuit.observe(work, { retry })).error.message).toContain(message);
    expect([work.mock.calls, calls().failed]).toEqual([[], 0]);

    class Client {
      @CircuitBreaker({ retry }) async get() {
        return 1;
      }
    }
    await expect(application({ providers: [Client] })).rejects.toThrow(message);
  });

  it("follows each call's own options, also in an object that was changed", async () => {
    const { call } = retrying({ retryBudget: { reserve: 99 } });
    const reused = { attempts: 2 };
    const attempts = async (retry) => {
      const work = failing();
      await call(work, retry);
      return work.mock.calls.length;
    };
    expect([await attempts(4), await attempts(2), await attempts(reused)]).toEqual([4, 2, 2]);
    reused.attempts = 5;
    expect([await attempts(reused), await attempts({}), await attempts(false)]).toEqual([5, 3, 1]);
  });

  it("is never a circuit's option", async () => {
    const [options, why] = [{ retry: 3 } as any, 'retry cannot be 3. Only the caller knows'];
    expect(() => createCircuit(options)).toThrow(why);
    expect(() => createCircuit().configure(options)).toThrow(why);
    await expect(application({}, { defaults: options })).rejects.toThrow(`defaults.${why}`);
    await expect(application({}, { circuits: [{ name: 'a', ...options }] })).rejects.toThrow(why);
  });
});

it.each([
  [{ maxConcurrent: 1, maxQueued: 100_001 }, 'Give a whole number from 0 to 100,000'],
  [{ maxConcurrent: 1, maxQueued: -1 }, 'Give a whole number from 0 to 100,000'],
  [{ maxConcurrent: 1, maxQueued: true }, 'maxQueued cannot be true'],
  [{ maxQueued: 5 }, 'maxQueued cannot be 5. Calls queue for a slot of maxConcurrent'],
  [{ maxConcurrent: 1, queueTimeout: '1s' }, 'No call queues unless maxQueued is set'],
  [{ retryBudget: 0.1 }, 'It looks like a fraction'],
  [{ retryBudget: { reserve: 0 } }, 'retryBudget.reserve cannot be 0'],
])('refuses %j', (options: any, message) => {
  expect(() => createCircuit(options)).toThrow(message);
  expect(() => createCircuit().configure(options)).toThrow(message);
});

it('takes a queue that is switched off, or that the defaults offer to all', async () => {
  expect(createCircuit({ maxQueued: '0', queueTimeout: '1s' }).snapshot().queued).toBeUndefined();
  const circuits = [{ name: 'free' }, { name: 'capped', maxConcurrent: 1 }];
  const { registry } = await application({}, { defaults: { maxQueued: 100_000 }, circuits });
  expect(registry.all().map((circuit) => circuit.snapshot().queued)).toEqual([undefined, 0]);
});
