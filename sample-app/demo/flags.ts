import { parseArgs } from 'node:util';
import type { CircuitOptionsInput } from 'nestjs-circuit-breaker';

export const USAGE = `Usage: npm run demo -- [flags]
  --policy     max-fails (default), max-consecutive-fails or failure-rate
  --threshold  failures (default 5), or a percentage for failure-rate (default 30)
  --interval   how long the circuit stays open (default 160ms)`;

/** The library parses and checks the values, as it would environment variables. */
export function readFlags(): { options: CircuitOptionsInput; summary: string } | 'help' {
  const { values } = parseArgs({
    options: {
      policy: { type: 'string', default: 'max-fails' },
      threshold: { type: 'string' },
      interval: { type: 'string', default: '160ms' },
      help: { type: 'boolean', short: 'h' },
    },
  });
  if (values.help) return 'help';
  const { policy, interval } = values;
  const isRate = /rate/i.test(policy);
  const threshold = values.threshold ?? (isRate ? '30' : '5');
  return {
    options: {
      policy,
      openInterval: interval,
      [isRate ? 'failureRateThreshold' : 'maxFails']: threshold,
    },
    summary: `policy ${policy}, threshold ${threshold}, interval ${interval}`,
  };
}
