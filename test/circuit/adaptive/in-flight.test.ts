import { describe, expect, it } from 'vitest';
import { latencyOf, callsInFlight, times } from './parts.js';

describe('a queue', () => {
  it('shows in five calls that are late while they run', () => {
    const { running, startMany } = callsInFlight();
    startMany(5, 100);
    running.review(349);
    expect([running.areQueueing, running.areTimely]).toEqual([false, true]);
    running.review(350);
    expect([running.areQueueing, running.areTimely]).toEqual([true, false]);
    expect(running.latePlace).toBe(5);
  });

  it('shows in four that have ended late', () => {
    const { running, startMany, end } = callsInFlight();
    const calls = startMany(4, 0);
    running.review(250);
    expect(running.areQueueing).toBe(false);
    calls.forEach(end);
    expect(running.areQueueing).toBe(true);
  });

  it.each([
    [100, 9],
    [2000, 50],
  ])('among %s running calls takes %s late ones', (count, needed) => {
    const { running, start, startMany } = callsInFlight();
    startMany(needed - 1, 0);
    start(1);
    startMany(count - needed, 2);
    running.review(250);
    expect(running.areQueueing).toBe(false);
    running.review(251);
    expect(running.areQueueing).toBe(true);
  });

  it('takes 50 while how long is too long is a guess', () => {
    const { running, start, startMany } = callsInFlight(latencyOf(undefined));
    startMany(49, 0);
    start(1);
    running.review(10_000);
    expect([running.areQueueing, running.areUnanswered]).toEqual([false, false]);
    running.review(10_001);
    expect([running.areQueueing, running.areUnanswered]).toEqual([true, true]);
  });

  it.each([
    [3, false],
    [4, true],
  ])('with one timely call for %s late ones: %s', (late, isQueue) => {
    const { running, start, startMany, end } = callsInFlight();
    times(10, () => {
      startMany(late, 0);
      end(start(0));
    });
    running.review(250);
    expect(running.areQueueing).toBe(isQueue);
  });

  it.each(['before', 'after'])('is disproved by timely calls %s a running one', (order) => {
    const { running, start, startMany, end } = callsInFlight();
    startMany(10, 0);
    running.review(250);
    const timely = startMany(2, 250);
    const other = start(250);
    (order === 'before' ? timely : timely.toReversed()).forEach(end);
    if (order === 'after') end(other);
    expect(running.areQueueing).toBe(true);
    running.review(260);
    expect(running.areQueueing).toBe(false);
  });

  it.each([0, 1])('counts a timely call once (%s still running)', (others) => {
    const { running, start, startMany, end } = callsInFlight();
    startMany(10, 0);
    const timely = start(200);
    startMany(others, 200);
    end(timely);
    times(3, () => running.review(250));
    expect(running.areQueueing).toBe(true);
  });

  it('is not disproved by calls that asked nothing', () => {
    const { running, start, startMany } = callsInFlight();
    startMany(5, 0);
    running.remove(start(0), false);
    running.review(250);
    expect(running.areQueueing).toBe(true);
  });

  it('is not excused by the timely calls before it', () => {
    const { running, start, startMany, end } = callsInFlight();
    times(20, () => end(start(0)));
    startMany(5, 0);
    running.review(250);
    expect(running.areQueueing).toBe(true);
  });

  it('is over after 17 timely calls, however long it was', () => {
    const { running, start, startMany, end } = callsInFlight();
    const late = startMany(500, 0);
    running.review(250);
    late.forEach(end);
    times(16, () => end(start(300)));
    expect(running.areTimely).toBe(false);
    end(start(300));
    expect([running.areTimely, running.areQueueing]).toEqual([true, false]);
  });

  it('is forgotten five seconds after the last answer, if nothing runs', () => {
    const { running, startMany, answer } = callsInFlight();
    const calls = startMany(5, 0);
    running.review(300);
    calls.forEach((call) => answer(call, 300));
    running.review(5300);
    expect(running.areQueueing).toBe(true);
    running.review(5301);
    expect(running.areQueueing).toBe(false);
  });
});

describe('a hang', () => {
  it('is suspected at four late calls, until any answer comes', () => {
    const { running, start, startMany, answer } = callsInFlight();
    const [first] = startMany(3, 0);
    start(1);
    running.review(250);
    expect(running.areUnanswered).toBe(false);
    running.review(251);
    expect(running.areUnanswered).toBe(true);
    answer(first, 300);
    expect(running.areUnanswered).toBe(false);
  });

  it('is not suspected of calls that a later one has overtaken', () => {
    const { running, start, startMany, answer } = callsInFlight();
    const [first] = startMany(5, 0);
    expect(running.isOvertaken(0)).toBe(false);
    answer(start(10), 200);
    answer(first, 210);
    running.review(250);
    expect(running.areUnanswered).toBe(false);
    expect([10, 11].map((time) => running.isOvertaken(time))).toEqual([true, false]);
  });

  it('is timed from the last answer, or from the first call after an idle spell', () => {
    const { running, start, end, answer } = callsInFlight();
    answer(start(0), 20);
    const hung = start(5000);
    const other = start(5100);
    expect(running.silentFor(5200)).toBe(200);
    running.review(5400);
    [hung, other].forEach(end);
    start(9000);
    expect(running.silentFor(9000)).toBe(4000);
  });
});

describe('the calls that count as running', () => {
  it('leave out one that has outlasted the timeout, once', () => {
    const { running, start, end } = callsInFlight();
    const hung = start(100);
    running.review(1100);
    expect(running.count).toBe(1);
    running.review(1101);
    expect(running.count).toBe(0);
    end(hung);
    expect(running.count).toBe(0);
  });

  it('leave out such a call when timely ones have made up for it', () => {
    const { running, start, end } = callsInFlight();
    start(0);
    end(start(0));
    running.review(250);
    start(1000);
    running.review(1001);
    expect(running.count).toBe(1);
  });

  it.each([
    [124, 0],
    [125, 3],
  ])('after an answer in %s ms, hold %s late ones', (took, count) => {
    const { running, start, startMany, answer } = callsInFlight();
    startMany(3, 0);
    running.review(250);
    answer(start(250), 250 + took);
    expect(running.count).toBe(count);
  });

  it('tell when the youngest was sent, late or not', () => {
    const { running, start } = callsInFlight();
    const since = (...moments) => moments.map((time) => running.hasAnySince(time));
    expect(since(0)).toEqual([false]);
    start(10);
    running.review(300);
    expect(since(10, 11)).toEqual([true, false]);
    start(300);
    expect(since(300, 301)).toEqual([true, false]);
  });
});
