import { describe, expect, it } from 'vitest';
import { Environment } from '../../lib/circuit/environment.js';
import { EventLoopClock } from '../../lib/circuit/time/event-loop-clock.js';
import { Clock } from '../support/time.js';

const START = 1_000_000;

/** With one call in flight. */
function ticking(timeLimit: number | undefined, closed = false) {
  const clock = new Clock();
  clock.advance(START);
  const environment = new Environment();
  environment.use({ scheduler: clock });
  if (closed) environment.close();
  const loop = new EventLoopClock({ settings: { timeLimit } } as any, environment, () => true);
  loop.now();
  loop.callStarted();
  return { clock, loop, environment };
}

describe("the event loop's clock", () => {
  it.each([
    [10, 5],
    [500, 50],
    [5000, 100],
    [undefined, 100],
  ])('with a timeout of %s ms ticks every %s ms', (timeLimit, tick) => {
    const { clock, loop } = ticking(timeLimit);
    clock.advance(tick - 1);
    expect(loop.latest).toBe(START);
    clock.advance(1);
    expect(loop.latest).toBe(START + tick);
  });

  it('loses no time for a tick that is late by one tick, and all the delay beyond that, once', () => {
    const { clock, loop } = ticking(500);
    const lostAfter = (milliseconds) => (clock.skip(milliseconds), loop.now(), loop.stalled);
    expect([100, 1, 50, 1].map(lostAfter)).toEqual([0, 51, 51, 102]);
  });

  it('has one timer for all calls, and stops at the tick after the last', () => {
    const { clock, loop } = ticking(500);
    loop.callStarted();
    loop.callStopped();
    clock.advance(50);
    expect([clock.timers, loop.isTicking]).toEqual([1, true]);
    loop.callStopped();
    clock.advance(50);
    expect([clock.timers, loop.isTicking]).toEqual([0, false]);
    clock.skip(10_000);
    loop.now();
    expect(loop.stalled).toBe(0);
  });

  it.each([
    [500, 500],
    [undefined, 60_000],
  ])('with a timeout of %s ms gives up on a call after %s ms', (timeLimit, watch) => {
    const { clock, loop } = ticking(timeLimit);
    clock.advance(watch - 1);
    expect(loop.isTicking).toBe(true);
    clock.advance(1);
    expect(loop.isTicking).toBe(false);
  });

  it('leaves no timer when the application closes, and sets none after that', () => {
    const { clock, environment } = ticking(500);
    environment.close();
    expect([clock.timers, ticking(500, true).clock.timers]).toEqual([0, 0]);
  });
});
