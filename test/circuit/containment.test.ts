import { createCircuit } from 'nestjs-circuit-breaker';
import { connectable, filter, firstValueFrom, map, publish } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { boom, circuitWith, collect, drive, halfOpenCircuit } from '../support/circuit.js';
import { settle } from '../support/time.js';

const explode = () => {
  throw new Error('bug');
};

describe('code that throws', () => {
  it.each([
    ['a subscriber', (state$) => state$.subscribe(explode)],
    ['an observer object', (state$) => state$.subscribe({ next: explode })],
    ['an async subscriber', (state$) => state$.subscribe(async () => explode())],
    [
      'a subscriber behind operators',
      (state$) => state$.pipe(filter(Boolean)).pipe(map(String)).subscribe(explode),
    ],
    ['an operator with no error handler', (state$) => state$.pipe(map(explode)).subscribe()],
    ['an error handler', (state$) => state$.pipe(map(explode)).subscribe(null, explode)],
  ])('in %s is logged, and harms nobody', async (_, subscribe) => {
    const { circuit, fail, lines } = circuitWith({ maxFails: 1 });
    subscribe(circuit.state$);
    const others = collect(circuit.state$);
    expect(await fail()).toBe(boom);
    await settle();
    expect(others.values).toEqual(['closed', 'open']);
    expect(lines).toContain('error: A subscriber threw: bug');
  });

  it.each([explode, async () => explode()])('in the logger breaks no call', async (log) => {
    const { circuit, fail } = circuitWith({ maxFails: 1, logger: { log, warn: log, error: log } });
    expect(await fail()).toBe(boom);
    await settle();
    expect(circuit.state).toBe('open');
  });

  it('in isFailure counts as a failure, and the caller gets what the work gave', async () => {
    const { circuit, fail, lines } = await halfOpenCircuit({ isFailure: explode });
    expect(await fail()).toBe(boom);
    expect(circuit.state).toBe('open');
    expect(lines).toContain('error: Circuit "pay": isFailure threw: bug');
  });

  it('in isFailureResult counts as a failure too', async () => {
    const { circuit, succeed, lines } = circuitWith({ isFailureResult: explode });
    expect(await succeed()).toBe('ok');
    expect(circuit.snapshot().fails).toBe(1);
    expect(lines).toEqual(['error: Circuit "pay": isFailureResult threw: bug']);
  });

  it('on every call does not flood the log', async () => {
    const { fail, lines, clock } = circuitWith({ isFailure: explode, maxFails: 1000 });
    await fail(100);
    expect(lines).toHaveLength(11);
    expect(lines[10]).toBe(
      'warn: Circuit "pay", errors in callbacks: over 10 in 10s, leaving out the rest',
    );
    clock.advance(10_000);
    await fail();
    expect(lines.slice(11)).toEqual([
      'warn: Circuit "pay", errors in callbacks: 90 were not logged',
      'error: Circuit "pay": isFailure threw: bug',
    ]);
  });

  it('in the getters of an error breaks nothing', async () => {
    const { circuit, fail, lines } = circuitWith({ maxFails: 1 });
    const hostile = Object.defineProperties(
      {},
      { code: { get: explode }, response: { get: explode } },
    );
    expect((await fail(1, hostile)) === hostile).toBe(true);
    expect(circuit.state).toBe('open');
    expect(lines.at(-1)).toContain('last: an unreadable error');
  });
});

describe('calling back in', () => {
  it('keeps changes in order for every subscriber', async () => {
    const { circuit, fail, clock } = circuitWith({ maxFails: 1 });
    circuit.state$.subscribe((state) => {
      if (state === 'open') circuit.reset();
    });
    const later = collect(circuit.state$);
    await fail();
    expect(later.values).toEqual(['closed', 'open', 'closed']);
    expect(clock.timers).toBe(0);
  });

  it('gives a subscriber that comes during a change no stale one', async () => {
    const { circuit, fail } = circuitWith({ maxFails: 1 });
    let newcomer;
    circuit.state$.subscribe((state) => {
      if (state !== 'open') return;
      circuit.reset();
      newcomer = collect(circuit.state$);
    });
    await fail();
    expect(newcomer.values).toEqual(['closed']);
  });

  it('delivers a change made at the first value after that value', () => {
    const { circuit } = circuitWith();
    const seen: string[] = [];
    circuit.state$.subscribe((state) => {
      if (state === 'closed') circuit.forceOpen();
      seen.push(state);
    });
    expect(seen).toEqual(['closed', 'open']);
  });

  it('refuses the call that found the circuit half-open if a subscriber forced it open', async () => {
    const { circuit, fail, start, clock } = circuitWith({ maxFails: 1 });
    await fail();
    circuit.state$.subscribe((state) => {
      if (state === 'half-open') circuit.forceOpen();
    });
    clock.skip(5000);
    expect(start().admitted).toBe(false);
  });

  it.each(['isFailure', 'openIntervalFor', 'policy'])(
    'keeps a force made from %s',
    async (option) => {
      const force = () => (circuit.forceClosed(), true);
      const value = option === 'policy' ? () => ({ record: force, reset: vi.fn() }) : force;
      const { circuit, fail } = circuitWith({ maxFails: 1, [option]: value });
      await fail();
      expect(circuit.snapshot()).toMatchObject({ state: 'closed', forced: true });
    },
  );
});

describe('state$', () => {
  it('works with the rest of RxJS', async () => {
    const { circuit } = circuitWith();
    expect(await firstValueFrom(circuit.state$)).toBe('closed');
    const shared = connectable(circuit.state$);
    const seen = collect(shared);
    shared.connect().unsubscribe();
    circuit.forceOpen();
    expect(seen.values).toEqual(['closed']);
    // eslint-disable-next-line @typescript-eslint/no-deprecated -- it returns a subclass, which must survive
    expect(circuit.state$.pipe(publish())).toHaveProperty('connect');
  });
});

describe("users' text in the log", () => {
  it('stays on one line', async () => {
    const { fail, lines } = circuitWith({ name: 'a\nb\u2028', maxFails: 1 });
    await fail(1, new Error(`x\r\nFORGED \u001b[31m${'y'.repeat(5000)}`));
    expect(lines[0]).toMatch(
      /^warn: Circuit "a\\nb\\u2028" opened: 1 failure, last: x\\u000d\\u000aFORGED \\u001b\[31my+…; next/,
    );
    expect(lines[0].length).toBeLessThan(350);
  });

  it('can be switched off', async () => {
    const { circuit, fail } = drive(createCircuit({ logger: false, maxFails: 1 }));
    await fail();
    expect(circuit.snapshot()).toMatchObject({ name: 'circuit', state: 'open' });
  });
});

describe('a refusal', () => {
  it('captures no stack, and restores the limit', async () => {
    const { circuit, succeed } = circuitWith();
    const limit = Error.stackTraceLimit;
    circuit.forceOpen();
    expect((await succeed()).stack).not.toContain(' at ');
    expect(Error.stackTraceLimit).toBe(limit);
  });

  it('copes with a frozen limit', async ({ onTestFinished }) => {
    const { circuit, succeed } = circuitWith();
    Object.defineProperty(Error, 'stackTraceLimit', { writable: false });
    onTestFinished(() => void Object.defineProperty(Error, 'stackTraceLimit', { writable: true }));
    circuit.forceOpen();
    expect((await succeed()).code).toBe('CIRCUIT_OPEN');
  });
});
