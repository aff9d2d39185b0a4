import 'reflect-metadata';
import { Logger } from '@nestjs/common';
import { afterEach, beforeEach, vi } from 'vitest';
import { chance } from '../bench/scenarios/chance.js';
import { PATIENCE_MS } from './patience.js';

Logger.overrideLogger(false);

// It would give up after a second, which a busy machine can spend on anything.
const { waitFor } = vi;
vi.waitFor = (check, options = {}) =>
  waitFor(check, typeof options === 'number' ? options : { timeout: PATIENCE_MS, ...options });

// Jitter must not decide whether a test passes. SEED gives other draws.
beforeEach(({ task }) => {
  Math.random = chance(task.fullName, process.env.SEED ?? '').next;
});

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});
