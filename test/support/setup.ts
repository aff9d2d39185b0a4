import 'reflect-metadata';
import { Logger } from '@nestjs/common';
import { afterEach, beforeEach, vi } from 'vitest';
import { chance } from '../bench/scenarios/chance.js';

Logger.overrideLogger(false);

// Jitter must not decide whether a test passes. SEED gives other draws.
beforeEach(({ task }) => {
  Math.random = chance(task.fullName, process.env.SEED ?? '').next;
});

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});
