import { setTimeout } from 'node:timers/promises';
import { expect } from 'vitest';
import { PATIENCE_MS } from './patience.js';

const STEP_MS = 10;

type Pass = (milliseconds: number) => Promise<unknown>;

let passVirtually: Pass | undefined;

/** Until the returned function is called, the waits below pass time with this. */
export function waitBy(pass: Pass) {
  passVirtually = pass;
  return () => void (passVirtually = undefined);
}

export const elapse: Pass = (milliseconds) => (passVirtually ?? setTimeout)(milliseconds);

/** Reads until the assertion holds. Virtual time passes meanwhile, but no more than `within`. */
export function eventually(read: () => unknown, within = 10_000, every = STEP_MS) {
  const pass = passVirtually;
  if (!pass) return expect.poll(read, { timeout: PATIENCE_MS, interval: STEP_MS });
  let reads = 0;
  const step = () => (reads++ === 0 || reads * every > within ? 0 : every);
  return expect.poll(() => pass(step()).then(read), { timeout: PATIENCE_MS, interval: 1 });
}

/** Lets time pass for work that waits on a timer. */
export async function during<T>(work: Promise<T>) {
  let isDone = false;
  const end = () => (isDone = true);
  work.then(end, end);
  if (passVirtually) await eventually(() => isDone).toBe(true);
  return work;
}
