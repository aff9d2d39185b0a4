import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { CircuitBreaker } from 'nestjs-circuit-breaker';
import { describe, expect, it, vi } from 'vitest';
import { boom, collect, outcomeOf } from '../support/circuit.js';
import { provide } from '../support/nest.js';
import { deferred } from '../support/time.js';

class Api {
  @CircuitBreaker({ name: 'plain' }) async plain(work) {
    return work();
  }
  @CircuitBreaker({
    name: 'full',
    maxFails: 1,
    timeout: 100,
    key: () => 'eu',
    fallback: () => 'spare',
  })
  async full(work) {
    return work();
  }
  @CircuitBreaker({ name: 'slow', slowCallDuration: 1 }) async slow(work) {
    return work();
  }
}

describe('events', () => {
  it('tell outcomes with their duration', async () => {
    const { service, registry, clock } = await provide(Api);
    const events = collect(registry.events$);
    await service.plain(() => clock.advance(30));
    await outcomeOf(service.plain(() => Promise.reject(boom)));
    await outcomeOf(service.plain(() => Promise.reject({ status: 404 })));
    await service.slow(() => clock.advance(2));
    const call = { type: 'call', name: 'plain', at: 30 };
    expect(events.values).toStrictEqual([
      { ...call, outcome: 'succeeded', durationMs: 30 },
      { ...call, outcome: 'failed', durationMs: 0, error: boom },
      { ...call, outcome: 'ignored', durationMs: 0, error: { status: 404 } },
      { ...call, name: 'slow', at: 32, outcome: 'failed', durationMs: 2 },
    ]);
  });

  it.for(['events$', 'diagnostics_channel'])(
    'tell an outage in order on %s',
    async (way, { onTestFinished }) => {
      const { service, registry, clock } = await provide(Api);
      const events: unknown[] = [];
      const note = (event) => void events.push(event);
      if (way === 'events$') registry.events$.subscribe(note);
      else subscribe('nestjs-circuit-breaker', note);
      onTestFinished(() => void unsubscribe('nestjs-circuit-breaker', note));
      const hanging = service.full(() => deferred().promise);
      clock.advance(100);
      await hanging;
      await service.full(vi.fn());
      const origin = { name: 'full', key: 'eu', at: 100 };
      expect(events).toMatchObject([
        { ...origin, type: 'timeout', timeoutMs: 100 },
        { ...origin, type: 'call', outcome: 'failed', durationMs: 100 },
        { ...origin, type: 'state-change', from: 'closed', to: 'open' },
        { ...origin, type: 'fallback', error: { code: 'CIRCUIT_TIMEOUT' } },
        { ...origin, type: 'refusal', code: 'CIRCUIT_OPEN', retryAfterMs: 5000 },
        { ...origin, type: 'fallback', error: { code: 'CIRCUIT_OPEN' } },
      ]);
    },
  );

  it('cost no clock read with nobody listening for calls', async () => {
    const { service, registry, clock } = await provide(Api);
    collect(registry.stateChanges$);
    collect(registry.events$).subscription.unsubscribe();
    const now = vi.spyOn(clock, 'now');
    await service.plain(() => 1);
    await outcomeOf(service.plain(() => Promise.reject(boom)));
    expect(now).not.toHaveBeenCalled();
    registry.get('full').for('eu').forceOpen();
    now.mockClear();
    await service.full(vi.fn());
    expect(now).not.toHaveBeenCalled();
  });

  it('do not flood the log through a subscriber that always throws', async () => {
    const { service, registry, lines } = await provide(Api);
    registry.events$.subscribe(() => JSON.parse(''));
    for (let call = 0; call < 50; call++) expect(await service.plain(() => call)).toBe(call);
    expect(lines).toHaveLength(11);
  });

  it("tell of a timed-out call in its caller's async context", async () => {
    const { registry, clock } = await provide(Api);
    const request = new AsyncLocalStorage();
    const seen: unknown[] = [];
    registry.events$.subscribe(({ type }) => seen.push([type, request.getStore()]));
    void request.run('mine', () =>
      outcomeOf(registry.get('full').execute(() => deferred().promise)),
    );
    clock.advance(100);
    expect(seen).toEqual([
      ['timeout', 'mine'],
      ['call', 'mine'],
      ['state-change', 'mine'],
    ]);
  });

  it('leave out a call that began before anybody listened', async () => {
    const { service, registry } = await provide(Api);
    const running = service.full(() => 1);
    const events = collect(registry.events$);
    await running;
    expect(events.values).toEqual([]);
  });
});
