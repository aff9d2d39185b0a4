import { Test } from '@nestjs/testing';
import { CircuitBreaker, CircuitBreakerModule } from 'nestjs-circuit-breaker';
import { EMPTY } from 'rxjs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { boom, circuitWith, collect, outcomeOf } from '../support/circuit.js';
import { methods, none } from '../support/methods.js';
import { deferred, settle } from '../support/time.js';

const rejecting: any = () => Promise.reject(boom);

describe('a refusal of unknown kind', () => {
  it('that goes unused is logged with the method and the fix', async () => {
    const { service, circuit, lines } = await methods();
    circuit.forceOpen();
    await outcomeOf(service.untold(vi.fn()));
    collect(service.untold(vi.fn()));
    await settle();
    expect(lines).toHaveLength(1);
    service.untold(vi.fn());
    await settle();
    expect(lines[1]).toMatch(
      /^error: Circuit "shared": Methods\.untold was refused .* returns: 'sync'/,
    );
  });
});

it("a caller's mistake that a method throws at once is thrown at once", async () => {
  const { service, calls } = await methods();
  const invalid = Object.assign(new Error('invalid'), { status: 400 });
  const check = () => {
    throw invalid;
  };
  service.untold(() => EMPTY);
  for (const method of ['promise', 'observable', 'untold']) {
    expect(() => service[method](check)).toThrow(invalid);
  }
  expect(calls()).toEqual({ ...none, ignored: 3 });
});

it.each(['outer', 'promise', 'generator'])(
  'a timeout includes the synchronous part of an %s method',
  async (method) => {
    const { service, clock, calls } = await methods({ timeout: 100 });
    const result = service[method](() => (clock.skip(70), deferred().promise));
    const answer = outcomeOf(method === 'generator' ? result.next() : result);
    clock.advance(29);
    expect(calls().failed).toBe(0);
    clock.advance(1);
    expect((await answer).code).toBe('CIRCUIT_TIMEOUT');
  },
);

describe('a callback that gives a promise', () => {
  it.each([
    ['isFailure', rejecting],
    ['isFailureResult', rejecting],
    ['openIntervalFor', rejecting],
    ['policy', () => ({ record: rejecting, reset: rejecting })],
  ])('as %s is logged and not used, and its rejection is handled', async (option, value) => {
    const { circuit, succeed, fail, lines } = circuitWith({ maxFails: 1, [option]: value });
    await succeed();
    await fail(1, { status: 404 });
    await fail();
    circuit.reset();
    await settle();
    expect(circuit.snapshot().calls).toEqual({ ...none, failed: 1, ignored: 1, succeeded: 1 });
    expect(lines.join()).toContain(`error: Circuit "pay": ${option} returned a promise`);
  });

  it('as key fails that call, with the cause', async () => {
    const { service } = await methods({}, { key: rejecting });
    await expect(service.outer(vi.fn())).rejects.toThrow('the key is a promise');
    await settle();
  });
});

it.each([
  ['without', []],
  ['with', [CircuitBreakerModule.forRoot()]],
])('useMocker works %s the module', async (_, imports) => {
  class Rates {
    @CircuitBreaker({ maxFails: 1 }) async get() {
      throw boom;
    }
  }
  for (const mock of [{}, null, 1, { adopt: vi.fn(() => JSON.parse('')) }]) {
    const builder = Test.createTestingModule({ imports, providers: [Rates] });
    const module = await builder.useMocker(() => mock).compile();
    onTestFinished(() => module.close());
    await expect(module.get(Rates).get()).rejects.toBe(boom);
    await expect(module.get(Rates).get()).rejects.toMatchObject({ code: 'CIRCUIT_OPEN' });
  }
});
