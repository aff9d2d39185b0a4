import { once } from 'node:events';
import { CircuitBreakerDashboardModule } from 'nestjs-circuit-breaker/dashboard';
import { describe, expect, it, vi } from 'vitest';
import { drive } from '../support/circuit.js';
import { serve } from '../support/nest.js';
import { framesOf } from './frames.js';
import { fakeIntervals, passSeconds } from './seconds.js';

async function start(names = ['pay', 'idle']) {
  const server = await serve(
    'express',
    { imports: [CircuitBreakerDashboardModule.register({ public: true })] },
    { defaults: { maxFails: 2, openInterval: '3s' }, circuits: names.map((name) => ({ name })) },
  );
  const connect = async () => {
    const frames = framesOf(await fetch(`${server.url}/circuits/api/events`));
    return async () => (await frames.next()).value.history;
  };
  return {
    ...server,
    pay: server.registry.get(names[0]),
    pass: (seconds) => passSeconds(server.clock, seconds),
    connect,
    firstHistory: async () => (await connect())(),
  };
}

describe("the dashboard's history", () => {
  it('is kept with no page open, and comes whole in the first frame only', async () => {
    fakeIntervals();
    const { pay, pass, connect } = await start();
    await drive(pay).succeed(5);
    pass(2);
    await drive(pay).fail(3);
    pass(4);
    const next = await connect();
    expect(await next()).toEqual({
      seconds: 300,
      circuits: [
        {
          name: 'pay',
          succeeded: [5, 0, 0, 0, 0, 0],
          failed: [2, 0, 0, 0],
          refused: [1, 0, 0, 0],
          p50: [1, 0, 1, 0, 0, 0],
          p99: [1, 0, 1, 0, 0, 0],
          notClosed: [1, 1, 1, 1],
        },
      ],
    });
    // The changes of state bring on a frame before the next sample.
    vi.advanceTimersByTime(250);
    expect(await next()).toEqual({ seconds: 0, circuits: [] });
    pass(1);
    expect(await next()).toEqual({ seconds: 1, circuits: [{ name: 'pay', notClosed: [1] }] });
  });

  it('forgets what is older than five minutes', async () => {
    fakeIntervals();
    const { pay, pass, firstHistory } = await start();
    await drive(pay).succeed(5);
    pass(300);
    expect((await firstHistory()).circuits).toMatchObject([
      { name: 'pay', succeeded: [5, ...Array(299).fill(0)] },
    ]);
    pass(1);
    expect((await firstHistory()).circuits).toEqual([]);
  });

  it("marks an opening that was over between two samples, but not a key's", async () => {
    fakeIntervals();
    const { pay, pass, firstHistory } = await start();
    pay.forceOpen();
    pay.reset();
    pass(1);
    await drive(pay.for('eu')).fail(2);
    pay.for('eu').reset();
    pass(1);
    expect((await firstHistory()).circuits).toMatchObject([
      { name: 'pay', failed: [2], notClosed: [1, 0] },
    ]);
  });

  it.each([
    [4, [1.5, 1.5, 1.5, 1.5]],
    [600, Array(300).fill(0.01)],
  ])('spreads the calls of a sample that took %i s', async (seconds, succeeded) => {
    fakeIntervals();
    const { pay, clock, firstHistory } = await start();
    await drive(pay).succeed(6);
    clock.advance(seconds * 1000);
    vi.advanceTimersByTime(1000);
    expect((await firstHistory()).circuits).toMatchObject([{ name: 'pay', succeeded }]);
  });

  it('makes up what a slow client missed, and sends the others nothing twice', async () => {
    fakeIntervals();
    const { app, pay, pass, connect } = await start();
    const accepted = once(app.getHttpServer(), 'request');
    const [slow, quick] = [await connect(), await connect()];
    await Promise.all([slow(), quick()]);
    const stalled = vi.spyOn((await accepted)[1], 'writableNeedDrain', 'get');
    for (const calls of [1, 2, 3]) {
      stalled.mockReturnValue(calls < 3);
      await drive(pay).succeed(calls);
      pass(1);
      expect(await quick()).toMatchObject({
        seconds: 1,
        circuits: [{ name: 'pay', succeeded: [calls] }],
      });
    }
    expect(await slow()).toMatchObject({
      seconds: 3,
      circuits: [{ name: 'pay', succeeded: [1, 2, 3] }],
    });
  });

  it('sends nothing for the idle among 500 circuits', async () => {
    fakeIntervals();
    const names = Array.from({ length: 500 }, (_, index) => `circuit-${index}`);
    const { pay, pass, firstHistory } = await start(names);
    pass(300);
    await drive(pay).succeed();
    pass(1);
    expect((await firstHistory()).circuits).toMatchObject([{ name: names[0], succeeded: [1] }]);
  });

  it('has one timer, which holds no process and ends with the application', async () => {
    const [set, clear] = [
      vi.spyOn(globalThis, 'setInterval'),
      vi.spyOn(globalThis, 'clearInterval'),
    ];
    const { app } = await start();
    const timers = set.mock.results.filter((_, call) => set.mock.calls[call][1] === 1000);
    expect(timers.map(({ value }) => value.hasRef())).toEqual([false]);
    await app.close();
    expect(clear).toHaveBeenCalledWith(timers[0].value);
  });
});
