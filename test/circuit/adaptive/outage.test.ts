import { describe, expect, it } from 'vitest';
import { ownInterval, ownLease } from '../../../lib/circuit/adaptive/intervals.js';
import { isTimeout } from '../../../lib/circuit/adaptive/is-timeout.js';
import { isOutage } from '../../../lib/circuit/adaptive/outage.js';
import { Streak } from '../../../lib/circuit/adaptive/streak.js';
import { fixJitter } from '../../support/retrying.js';
import { latencyOf, callsInFlight, times } from './parts.js';

function streakOf(length: number, since: number, streak = new Streak()) {
  times(length, (index) => streak.extend(since + index));
  return streak;
}

describe('failures in a row', () => {
  it.each([
    ['none', '.', 6],
    ['half', 'x.', 13],
    ['nearly all', `${'x'.repeat(30)}.`, 57],
  ])(
    'where %s had been failing, take a longer or shorter run to be beyond chance',
    (_, pattern, length) => {
      const streak = new Streak();
      for (const outcome of pattern.repeat(100)) {
        if (outcome === 'x') streak.extend(0);
        else streak.noteSuccess(0);
      }
      expect(streakOf(length - 1, 0, streak).isBeyondChance).toBe(false);
      expect(streakOf(1, 0, streak).isBeyondChance).toBe(true);
    },
  );

  it('end at the success of a call that was sent since they began', () => {
    const streak = streakOf(3, 100);
    streak.noteSuccess(99);
    expect(streak.length).toBe(3);
    streak.noteSuccess(100);
    expect(streak.length).toBe(0);
  });

  it("are interrupted by such a call's first value, which the next streak forgets", () => {
    const streak = streakOf(3, 100);
    streak.noteValue(99);
    expect(streak.isInterrupted).toBe(false);
    streak.noteValue(100);
    streak.noteValue(99);
    expect(streakOf(1, 200, streak).isInterrupted).toBe(true);
    streak.clear();
    expect(streakOf(1, 200, streak).isInterrupted).toBe(false);
  });
});

describe('six failures in a row are an outage', () => {
  /** How long after the first was sent. */
  function outageAfter(latency, arrange?, paceAge = 0) {
    const calls = callsInFlight(latency);
    const streak = streakOf(6, 5000);
    arrange?.(calls, streak);
    return times(3000, (age) => age).find((age) =>
      isOutage(streak, calls.running, latency, paceAge, 5000 + age),
    );
  }
  const stillRunning = ({ start }) => start(5000);

  it('at once if nothing has ever succeeded, and otherwise after 150 ms', () => {
    expect(outageAfter(latencyOf(1000))).toBe(0);
    expect(outageAfter(latencyOf(1000, 400))).toBe(150);
    expect(outageAfter(latencyOf(1000, 400), ({ start }) => start(4999))).toBe(150);
  });

  it('after more than a second under a rate limit that has settled', () => {
    expect(outageAfter(latencyOf(1000, 20), undefined, 1200)).toBe(150);
    expect(outageAfter(latencyOf(1000, 20), undefined, 1201)).toBe(1200);
  });

  it.each([
    [20, 150],
    [400, 800],
    [undefined, 1000],
  ])('once calls beside them, which usually take %s ms, are overdue', (usual, after) => {
    expect(outageAfter(latencyOf(1000, usual), stillRunning)).toBe(after);
  });

  it('only after a silence, if streams give values meanwhile', () => {
    const valueAt = (now) => (calls, streak) => {
      calls.answer(calls.start(5000), now);
      streak.noteValue(5000);
    };
    expect(outageAfter(latencyOf(1000, 400), valueAt(5100))).toBe(900);
  });

  it('not sooner for a silence before them', () => {
    expect(outageAfter(latencyOf(1000, 400), ({ start }) => [start(0), start(5000)])).toBe(800);
  });

  it('and five never are', () => {
    const latency = latencyOf(1000);
    expect(isOutage(streakOf(5, 0), callsInFlight(latency).running, latency, 0, 1e6)).toBe(false);
  });
});

describe('probes', () => {
  it.each([
    [1000, [200, 280, 392, 500, 500, 1000, 5000]],
    [20, [200, 280, 392, 549, 1000, 2000, 5000]],
    [1, [400, 560, 784, 1098, 2000, 4000, 5000]],
  ])('at %s calls a second come at growing intervals', (demand, intervals) => {
    fixJitter(0.5);
    const failedProbes = [0, 1, 2, 3, 200, 400, 100_000];
    expect(failedProbes.map((failed) => ownInterval(failed, demand))).toEqual(intervals);
  });

  it('come up to a fifth sooner or later', () => {
    expect([0, 1].map((draw) => (fixJitter(draw), ownInterval(0, 1000)))).toEqual([160, 240]);
  });

  it('that hang hold up the next for an interval or two latencies, and ever longer', () => {
    expect([ownLease(0, 1000, 20), ownLease(0, 1000, 700)]).toEqual([500, 1400]);
    expect(ownLease(10, 1000, 20)).toBe(1297);
  });
});

it.each([
  [{ name: 'TimeoutError' }, true],
  [{ code: 'ETIMEDOUT' }, true],
  [{ message: 'The query timed out' }, true],
  [{ message: 'time_out' }, true],
  [{ message: 'failed', cause: { code: 'DEADLINE_EXCEEDED' } }, true],
  [{ message: 'overtime payout' }, false],
  [{ code: ['timeout'] }, false],
])('%j is a timeout: %s', (error, expected) => {
  expect(isTimeout(error)).toBe(expected);
});
