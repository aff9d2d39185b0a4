import { describe, expect, it } from 'vitest';
import { latencyOf, times } from './parts.js';

describe('how long is too long', () => {
  it.each([
    // timeout, usual, patience, late, target
    [1000, undefined, 1000, 1000, 580],
    [1000, 20, 1000, 250, 580],
    [1000, 70, 1000, 420, 580],
    [1000, 200, 1000, 600, 580],
    [1000, 500, 1000, 650, 650],
    [1000, 900, 1000, 1000, 900],
    [undefined, undefined, 10_000, 10_000, 5800],
    [undefined, 20, 10_000, 2500, 5800],
    [undefined, 1000, 20_000, 6000, 11_600],
  ])('with a timeout of %s and a usual %s ms', (timeout, usual, patience, late, target) => {
    const latency = latencyOf(timeout, usual);
    expect(latency.patience).toBe(patience);
    expect(latency.late).toBeCloseTo(late);
    expect(latency.target).toBeCloseTo(target);
  });

  it('is a guess only with neither a timeout nor an answer', () => {
    expect(latencyOf(undefined).isGuessed).toBe(true);
    expect(latencyOf(undefined, 20).isGuessed).toBe(false);
    expect(latencyOf(1000).isGuessed).toBe(false);
  });

  it.each([
    [1000, 20_000, 1000],
    [undefined, 100, 10_000],
    [undefined, 20_000, 30_000],
  ])('a hang (timeout %s, latest answer in %s ms) is a silence of %s ms', (timeout, last, ms) => {
    expect(Object.assign(latencyOf(timeout, 20), { last }).silence).toBe(ms);
  });

  it.each([
    [1000, 250],
    [undefined, 2500],
  ])('the cheap test (timeout %s) passes every call that can be late', (timeout, earliest) => {
    const latency = latencyOf(timeout, 1);
    expect(latency.late).toBe(earliest);
    expect([earliest - 1, earliest].map((age) => latency.mayBeLate(age))).toEqual([false, true]);
  });
});

describe('the usual latency', () => {
  const settled = (timeout: number, answers: number) => {
    const latency = latencyOf(timeout);
    times(answers, (index) => latency.learn(100, index));
    return latency;
  };

  it('is the mean of the first ten answers, however far apart they lie', () => {
    const latency = latencyOf(1000);
    times(9, () => latency.learn(10, 0));
    latency.learn(910, 0);
    expect(latency.usual).toBeCloseTo(100);
  });

  it('takes a later outlier for no more than twice the usual', () => {
    const latency = settled(1000, 10);
    latency.learn(900, 10);
    expect(latency.usual).toBeCloseTo(100 + 101 / 11);
  });

  it('takes one answer a millisecond, from the twelfth on', () => {
    const latency = settled(1000, 10);
    latency.learn(111, 9);
    expect(latency.usual).toBeCloseTo(101);
    latency.learn(200, 9);
    expect(latency.usual).toBeCloseTo(101);
    latency.learn(113, 10);
    expect(latency.usual).toBeCloseTo(102);
  });

  it.each([
    [1000, 30_000, 125],
    [1000, 600_000, 150],
    [10_000, 30_000, 105],
  ])('with a timeout of %s ms, an answer after %s ms moves it to %s', (timeout, pause, usual) => {
    const latency = settled(timeout, 100);
    latency.learn(150, 99 + pause);
    expect(latency.usual).toBeCloseTo(usual);
  });

  it('jumps to what calls are found to take anyway, and is slow to move from there', () => {
    const latency = settled(1000, 99);
    latency.accept(700, 600_000);
    latency.learn(800, 600_001);
    expect(latency.usual).toBeCloseTo(701);
  });
});
