import 'reflect-metadata';
import { Logger } from '@nestjs/common';
import { afterEach, vi } from 'vitest';

Logger.overrideLogger(false);

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});
