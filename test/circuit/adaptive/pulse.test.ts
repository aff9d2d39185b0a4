import { describe, expect, it } from 'vitest';
import { Pulse } from '../../../lib/circuit/adaptive/pulse.js';
import { Clock } from '../../support/time.js';

const START = 1_000_000;

/** With one call running. */
function beating(deadline: number | undefined, closed = false) {
  const clock = new Clock();
  clock.advance(START);
  const pulse = new Pulse({
    environment: { scheduler: clock, closed },
    settings: { deadline },
  } as any);
  pulse.hold(clock.now());
  return { clock, pulse };
}

describe('the pulse', () => {
  it.each([
    [10, 5],
    [500, 50],
    [5000, 100],
    [undefined, 100],
  ])('with a timeout of %s ms beats every %s ms', (deadline, beat) => {
    const { clock, pulse } = beating(deadline);
    clock.advance(beat - 1);
    expect(pulse.latest).toBe(0);
    clock.advance(1);
    expect(pulse.latest).toBe(START + beat);
  });

  it('loses no time for a beat that is late by one beat, and all the delay beyond that, once', () => {
    const { clock, pulse } = beating(500);
    const lostAfter = (milliseconds) => (clock.skip(milliseconds), pulse.now(), pulse.lost);
    expect([100, 1, 50, 1].map(lostAfter)).toEqual([0, 51, 51, 102]);
  });

  it('has one timer for all calls, and stops at the beat after the last', () => {
    const { clock, pulse } = beating(500);
    pulse.hold(clock.now());
    pulse.release();
    clock.advance(50);
    expect([clock.timers, pulse.isBeating]).toEqual([1, true]);
    pulse.release();
    clock.advance(50);
    expect([clock.timers, pulse.isBeating]).toEqual([0, false]);
    clock.skip(10_000);
    pulse.now();
    expect(pulse.lost).toBe(0);
  });

  it.each([
    [500, 500],
    [undefined, 60_000],
  ])('with a timeout of %s ms gives up on a call after %s ms', (deadline, watch) => {
    const { clock, pulse } = beating(deadline);
    clock.advance(watch - 1);
    expect(pulse.isBeating).toBe(true);
    clock.advance(1);
    expect(pulse.isBeating).toBe(false);
  });

  it('leaves no timer once cancelled, and sets none after the application has closed', () => {
    const { clock, pulse } = beating(500);
    pulse.cancelTimer();
    expect([clock.timers, beating(500, true).clock.timers]).toEqual([0, 0]);
  });
});
