import { BadRequestException } from '@nestjs/common';
import { CircuitOpenError, Policy } from 'nestjs-circuit-breaker';
import { describe, expect, it } from 'vitest';
import { boom, circuitWith, collect, halfOpenCircuit } from '../support/circuit.js';

const callersFault = new BadRequestException();

describe('closed', () => {
  it('starts clean, with a plain snapshot and no timer', () => {
    const { circuit, clock } = circuitWith();
    expect(circuit.snapshot()).toStrictEqual({
      name: 'pay',
      state: 'closed',
      forced: false,
      fails: 0,
      retryAfterMs: 0,
      calls: { succeeded: 0, failed: 0, ignored: 0, refused: 0 },
    });
    expect(clock.timers).toBe(0);
  });

  it('opens at the fifth failure, whose caller gets the original error', async () => {
    const { circuit, fail, succeed, lines } = circuitWith();
    await fail(4);
    await succeed(20);
    expect(circuit.snapshot()).toMatchObject({ state: 'closed', fails: 4 });
    expect(await fail()).toBe(boom);
    expect(circuit.snapshot()).toMatchObject({ state: 'open', fails: 5, retryAfterMs: 5000 });
    expect(lines).toEqual(['warn: Circuit "pay" opened: 5 failures, last: boom; next probe in 5s']);
  });

  it('forgets a streak at a success under MaxConsecutiveFails, and not at an ignored error', async () => {
    const { circuit, fail, succeed, lines } = circuitWith({
      policy: Policy.MaxConsecutiveFails,
      maxFails: 3,
    });
    await fail(2);
    await succeed();
    expect(circuit.snapshot().fails).toBe(0);
    await fail(2);
    expect(await fail(1, callersFault)).toBe(callersFault);
    expect(circuit.snapshot()).toMatchObject({ state: 'closed', fails: 2 });
    await fail(1, Object.assign(new Error('connect'), { code: 'ECONNREFUSED' }));
    expect(circuit.snapshot().calls).toEqual({ succeeded: 1, failed: 5, ignored: 1, refused: 0 });
    expect(lines).toEqual([
      'warn: Circuit "pay" opened: 3 consecutive failures, last: ECONNREFUSED; next probe in 5s',
    ]);
  });

  it('opens once when a hundred calls fail together', async () => {
    const { circuit, start, clock } = circuitWith();
    const states = collect(circuit.state$);
    await Promise.all(Array.from({ length: 100 }, () => start()).map((call) => call.fail()));
    expect(states.values).toEqual(['closed', 'open']);
    expect(circuit.snapshot()).toMatchObject({ fails: 5, calls: { failed: 100 } });
    expect(clock.timers).toBe(1);
  });
});

describe('open', () => {
  it('refuses without running the work, and says how long to wait', async () => {
    const { circuit, fail, start, clock, lines } = circuitWith({ maxFails: 1 });
    await fail();
    clock.advance(1200);
    const call = start();
    expect(call.admitted).toBe(false);
    expect(await call.result).toBeInstanceOf(CircuitOpenError);
    expect(await call.result).toMatchObject({
      circuit: 'pay',
      code: 'CIRCUIT_OPEN',
      retryAfterMs: 3800,
    });
    expect(circuit.snapshot().calls.refused).toBe(1);
    expect(lines).toEqual(['warn: Circuit "pay" opened: 1 failure, last: boom; next probe in 5s']);
  });

  it('goes half-open with no call or read', async () => {
    const { circuit, fail, clock, lines } = circuitWith({ maxFails: 1 });
    const states = collect(circuit.state$);
    await fail();
    clock.advance(4999);
    expect(states.values).toEqual(['closed', 'open']);
    clock.advance(1);
    expect(states.values).toEqual(['closed', 'open', 'half-open']);
    expect(lines[1]).toBe('log: Circuit "pay" is half-open: the open interval ended');
    expect(clock.timers).toBe(0);
  });

  it.each(['state', 'snapshot', 'call'])(
    'is half-open to a %s at the deadline, though the timer is late',
    async (way) => {
      const { circuit, fail, start, clock } = circuitWith({ maxFails: 1 });
      const states = collect(circuit.state$);
      await fail();
      clock.skip(5000);
      if (way === 'state') expect(circuit.state).toBe('half-open');
      else if (way === 'snapshot') {
        expect(circuit.snapshot()).toMatchObject({ state: 'half-open', retryAfterMs: 0 });
      } else expect(start().admitted).toBe(true);
      expect(clock.timers).toBe(0);
      expect(states.values).toEqual(['closed', 'open', 'half-open']);
    },
  );
});

describe('half-open', () => {
  it('admits halfOpenCalls probes, and closes clean when all have succeeded', async () => {
    const { circuit, start, lines } = await halfOpenCircuit({ halfOpenCalls: 2 });
    const [first, second, third] = [start(), start(), start()];
    expect([first.admitted, second.admitted, third.admitted]).toEqual([true, true, false]);
    expect((await third.result).retryAfterMs).toBe(1000);
    await first.succeed();
    expect(circuit.state).toBe('half-open');
    expect(start().admitted).toBe(false);
    await second.succeed();
    expect(circuit.snapshot()).toMatchObject({ state: 'closed', fails: 0 });
    expect(lines.at(-1)).toBe('log: Circuit "pay" closed: 2 probes succeeded');
  });

  it('admits the next probe after one succeeded', async () => {
    const { circuit, succeed } = await halfOpenCircuit({ halfOpenCalls: 2 });
    expect(await succeed(2)).toBe('ok');
    expect(circuit.state).toBe('closed');
  });

  it('never asks a refused caller to wait longer than the interval', async () => {
    const { start } = await halfOpenCircuit({ openInterval: 160 });
    start();
    expect((await start().result).retryAfterMs).toBe(160);
  });

  it('opens for another interval at the first failure', async () => {
    const { circuit, start, clock, lines } = await halfOpenCircuit({ halfOpenCalls: 2 });
    const [first, second] = [start(), start()];
    await first.fail();
    expect(lines.at(-1)).toBe('warn: Circuit "pay" opened: a probe failed: boom; next probe in 5s');
    clock.advance(1000);
    await second.succeed();
    expect(circuit.snapshot()).toMatchObject({ state: 'open', retryAfterMs: 4000 });
  });

  it('frees the slot of an ignored probe', async () => {
    const { circuit, fail, succeed, lines } = await halfOpenCircuit();
    await fail(1, callersFault);
    expect(circuit.state).toBe('half-open');
    await succeed();
    expect(lines.at(-1)).toBe('log: Circuit "pay" closed: a probe succeeded');
  });

  it('gives the slot of a hung probe to the next call after probeLease', async () => {
    const { start, clock } = await halfOpenCircuit();
    start();
    clock.advance(9999);
    expect(start().admitted).toBe(false);
    clock.advance(1);
    expect([start().admitted, start().admitted]).toEqual([true, false]);
  });

  it.each([
    ['succeed', 'closed'],
    ['fail', 'open'],
  ])('lets a probe past its lease still %s', async (verb, state) => {
    const { circuit, start, clock } = await halfOpenCircuit();
    const hung = start();
    clock.advance(10_000);
    start();
    await hung[verb]();
    expect(circuit.state).toBe(state);
  });

  it("does not let a probe past its lease free its successor's slot", async () => {
    const { start, clock } = await halfOpenCircuit();
    const hung = start();
    clock.advance(10_000);
    start();
    await hung.fail(callersFault);
    expect(start().admitted).toBe(false);
  });
});

describe('late outcomes', () => {
  it('reach their callers and the totals, and move nothing', async () => {
    const { circuit, start, fail, succeed, clock } = circuitWith({ maxFails: 1 });
    const late = Array.from({ length: 5 }, () => start());
    await fail();
    clock.advance(2000);
    expect(await late[0].fail()).toBe(boom);
    expect(circuit.snapshot()).toMatchObject({ retryAfterMs: 3000, fails: 1 });
    clock.advance(3000);
    expect(await late[1].succeed('late')).toBe('late');
    await late[2].fail();
    expect(circuit.state).toBe('half-open');
    await succeed();
    await late[3].fail();
    await late[4].fail(callersFault);
    expect(circuit.snapshot()).toMatchObject({
      state: 'closed',
      fails: 0,
      calls: { succeeded: 2, failed: 4, ignored: 1 },
    });
  });

  it('of an earlier half-open period do not count in the next', async () => {
    const { circuit, start, fail, clock } = await halfOpenCircuit({ halfOpenCalls: 2 });
    const old = start();
    await fail();
    clock.advance(5000);
    await start().succeed();
    await old.succeed();
    expect(circuit.state).toBe('half-open');
  });
});

describe('manual control', () => {
  it('holds forceOpen through outcomes and time, until reset', async () => {
    const { circuit, start, succeed, clock, lines } = circuitWith();
    const running = start();
    circuit.forceOpen();
    await running.succeed();
    expect(clock.timers).toBe(0);
    clock.advance(1e10);
    expect(await succeed()).toMatchObject({ code: 'CIRCUIT_OPEN', retryAfterMs: 5000 });
    expect(circuit.snapshot()).toMatchObject({ state: 'open', forced: true });
    circuit.reset();
    expect(circuit.snapshot()).toMatchObject({ state: 'closed', forced: false });
    expect(lines).toEqual([
      'warn: Circuit "pay" opened: forced open',
      'log: Circuit "pay" closed: reset',
    ]);
  });

  it('holds forceClosed through any failures, and logs it though the state is the same', async () => {
    const { circuit, fail, succeed, lines } = circuitWith({
      policy: Policy.FailureRate,
      minimumCalls: 1,
    });
    const states = collect(circuit.state$);
    circuit.forceClosed();
    expect(await fail(20)).toBe(boom);
    await succeed();
    expect(circuit.snapshot()).toMatchObject({
      state: 'closed',
      forced: true,
      fails: 0,
      calls: { failed: 20 },
    });
    expect(states.values).toEqual(['closed']);
    expect(lines).toEqual(['log: Circuit "pay" closed: forced closed']);
  });

  it('cancels the timer of an open circuit that is forced', async () => {
    const { circuit, fail, clock } = circuitWith({ maxFails: 1 });
    await fail();
    circuit.forceOpen();
    expect(clock.timers).toBe(0);
  });

  it('starts a new period at reset, and keeps the totals', async () => {
    const { circuit, fail, start, lines } = circuitWith();
    await fail(4);
    const late = start();
    circuit.reset();
    await late.fail();
    expect(circuit.snapshot()).toMatchObject({ fails: 0, calls: { failed: 5 } });
    expect(lines).toEqual([]);
  });
});
