import { CircuitBreakerDashboardModule } from 'nestjs-circuit-breaker/dashboard';
import { describe, expect, it } from 'vitest';
import { serve } from '../support/nest.js';
import { firstFrame } from './frames.js';

async function frameOf(circuits) {
  const imports = [CircuitBreakerDashboardModule.register({ public: true })];
  const { url } = await serve('express', { imports }, { circuits });
  return firstFrame(`${url}/circuits`);
}

describe("the options in the dashboard's frames", () => {
  it("give durations exactly, and never a function's source", async () => {
    const frame = await frameOf([
      {
        name: 'pay',
        timeout: '1.25s',
        window: { duration: '90s' },
        backoff: { max: '2m' },
        maxConcurrent: 1000,
        isFailure: (error) => error.token !== 'hunter2',
      },
    ]);
    expect(frame.commonOptions).toMatchObject({
      timeout: '1250ms',
      'window.duration': '90s',
      'backoff.max': '2m',
      maxConcurrent: '1000',
      isFailure: 'custom',
    });
    expect(JSON.stringify(frame)).not.toContain('hunter2');
  });

  it('cost 500 circuits only what sets each apart', async () => {
    const { circuits, commonOptions } = await frameOf([
      { name: 'odd', maxFails: 2 },
      ...Array.from({ length: 499 }, (_, index) => ({ name: `usual-${index}`, timeout: '1s' })),
    ]);
    expect(commonOptions).toMatchObject({ maxFails: '5', timeout: '1s' });
    expect(circuits.flatMap(({ options }) => options ?? [])).toEqual([
      { maxFails: '2', timeout: '' },
    ]);
  });
});
