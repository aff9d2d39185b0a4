import { beforeEach, describe, expect, it, vi } from 'vitest';
import { WorkQueue } from '../../sample-app/dependency/work-queue.js';

describe("the sample dependency's queue", () => {
  beforeEach(() => void vi.useFakeTimers());

  it('serves in order at the pace of its workers, and catches up when they return', () => {
    const queue = new WorkQueue(50);
    const finished: number[] = [];
    queue.setWorkers(2);
    for (let job = 0; job < 20; job++) queue.add(() => finished.push(job));
    vi.advanceTimersByTime(100);
    expect(finished).toEqual([0, 1, 2, 3]);
    queue.setWorkers(Infinity);
    vi.advanceTimersByTime(50);
    expect(finished).toHaveLength(20);
  });

  it('is full at 400 waiting', () => {
    const queue = new WorkQueue(50);
    queue.setWorkers(1);
    for (let job = 0; job <= 400; job++) queue.add(vi.fn());
    expect(queue.isFull).toBe(true);
    vi.advanceTimersByTime(50);
    expect(queue.isFull).toBe(false);
  });
});
