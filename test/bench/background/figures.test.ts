import { expect, it } from 'vitest';
import { figuresOf } from './figures.js';

const call = (at, took, sent = 1, isServed = true) => ({
  at,
  took,
  sent,
  rejected: sent - Number(isServed),
  isServed,
});

it("judges a job by its last call, and users' calls only beside it and apart from the outage", () => {
  const job = [call(0, 10), call(0, 33_000, 2), call(0, 20, 1, false), call(0, 20)];
  const users = [
    call(-100, 50),
    call(100, 100, 2),
    call(200, 60),
    call(300, 60),
    call(400, 5, 3, false),
    call(5000, 5, 1, false),
    call(34_000, 5, 1, false),
  ];
  expect(figuresOf({ job, users }, { capacity: 100 }, true)).toEqual({
    'finished, %': 75,
    'time, × least': 1.1,
    'rejected, %': 40,
    'users served, %': 75,
    'at once, %': 50,
    'p90, × usual': 2,
  });
});
