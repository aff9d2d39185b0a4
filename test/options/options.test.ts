import { CircuitConfigError, createCircuit, Policy } from 'nestjs-circuit-breaker';
import { describe, expect, it } from 'vitest';
import { circuitWith, drive } from '../support/circuit.js';
import { application } from '../support/nest.js';

async function failuresToOpen({ circuit, fail }: ReturnType<typeof drive>) {
  let count = 0;
  for (; circuit.state === 'closed' && count < 100; count++) await fail();
  return count;
}

describe('values as environment variables spell them', () => {
  it.each([
    [250, 250],
    ['5000', 5000],
    ['250ms', 250],
    ['5s', 5000],
    [' 1.5 S', 1500],
    ['1.1s', 1100],
    ['.5s', 500],
    ['2m', 120_000],
    ['1h', 3_600_000],
    ['24d', 2_073_600_000],
    ['30 seconds', 30_000],
    ['2min', 120_000],
    ['1 Hour', 3_600_000],
    ['1m30s', 90_000],
    ['1 day 2 hrs 3 mins 4 secs 5 milliseconds', 93_784_005],
    ['1 week', 604_800_000],
    ['20_000', 20_000],
    ['3s\r\n', 3000],
    ['\ufeff3s', 3000],
    [undefined, 5000],
    [null, 5000],
    ['', 5000],
    ['  ', 5000],
  ])('reads the duration %j as %d ms', async (openInterval, expected) => {
    const { circuit, fail } = circuitWith({ maxFails: ' 1 ', openInterval });
    await fail();
    expect(circuit.snapshot().retryAfterMs).toBe(expected);
  });

  it.each(['MAX_CONSECUTIVE_FAILS', 'MaxConsecutiveFails', ' max-consecutive-fails '])(
    'reads the policy %j',
    async (policy) => {
      expect(await failuresToOpen(circuitWith({ policy, maxConsecutiveFails: '2' }))).toBe(2);
    },
  );

  it.each([
    ['TRUE', true],
    ['false', undefined],
    [false, undefined],
    ...[1, '1', 'yes', ' On '].map((word) => [word, true]),
    ...[0, '0', 'No', 'off'].map((word) => [word, undefined]),
  ])('reads the flag %j', (observeOnly: any, expected) => {
    expect(circuitWith({ observeOnly }).circuit.snapshot().observeOnly).toBe(expected);
  });

  it('takes a window whose size is unset as no window', async () => {
    expect(await failuresToOpen(circuitWith({ window: { duration: '' } }))).toBe(5);
  });

  it('takes half a percent when the sign says so', async () => {
    const story = circuitWith({ policy: 'FAILURE_RATE', failureRateThreshold: '0.5%' });
    await story.succeed(100);
    expect(await failuresToOpen(story)).toBe(1);
  });
});

describe('mistakes', () => {
  it.each<[any, string]>([
    [{ maxFails: 0 }, 'maxFails cannot be 0. Give a whole number of 1 or more.'],
    [{ maxFails: -1 }, 'maxFails cannot be -1'],
    [{ maxFails: NaN }, 'maxFails cannot be NaN'],
    [{ maxFails: 2.5 }, 'maxFails cannot be 2.5'],
    [{ maxFails: '5s' }, 'maxFails cannot be "5s"'],
    [{ maxFails: '0x10' }, 'maxFails cannot be "0x10"'],
    [{ halfOpenCalls: true }, 'halfOpenCalls cannot be true'],
    [
      { openInterval: '1,5s' },
      'openInterval cannot be "1,5s". A comma may mark decimals or thousands: write 1.5, or 1500. Give 1 ms or more',
    ],
    [{ maxConcurrent: '1,500' }, 'A comma may mark decimals or thousands'],
    ...['1m30', '30s1m', '1s1s', '1 500', '1.5.2s', '_5', '5_', '1 month', '5%', 's'].map(
      (timeout): [any, string] => [
        { timeout },
        `timeout cannot be "${timeout}". Give 1 ms or more`,
      ],
    ),
    [{ openInterval: false }, 'openInterval cannot be false'],
    [{ timeout: true }, 'timeout cannot be true'],
    [{ maxConcurrent: '0' }, 'Give more than that, or false to switch it off.'],
    [{ window: false }, 'Give a duration such as "10s", or a size such as "100 calls".'],
    [{ backoff: '5s' }, 'Give an object with any of: factor, max, jitter.'],
    [{ window: '100' }, 'That may be calls or milliseconds'],
    [{ window: 'long' }, 'window cannot be "long"'],
    [{ openInterval: '5 constructor' }, 'openInterval cannot be'],
    [{ timeout: 0 }, 'timeout cannot be 0'],
    [{ probeLease: '25d' }, 'probeLease cannot be "25d". Give at most 24 days.'],
    [{ rampUp: Infinity }, 'rampUp cannot be Infinity'],
    [
      { policy: 'often' },
      'policy cannot be "often". Give one of max-fails, max-consecutive-fails, failure-rate',
    ],
    [
      { policy: () => ({}) },
      'policy cannot be {}. Give a function that returns { record(failed, now), reset() }.',
    ],
    [{ policy: () => JSON.parse('') }, 'It threw: Unexpected end of JSON input'],
    [{ failureRateThreshold: 0.5 }, 'It looks like a fraction: give the percentage 50'],
    [{ failureRateThreshold: 101 }, 'failureRateThreshold cannot be 101'],
    [
      { window: 100 },
      'window cannot be 100. That may be calls or milliseconds: give { calls: 100 }',
    ],
    [{ window: {} }, 'Give either { calls } or { duration }.'],
    [{ window: { calls: 5, duration: 5 } }, 'Give either { calls } or { duration }.'],
    [{ window: { calls: 1_000_001 } }, 'Give at most 1,000,000 calls'],
    [{ window: { call: 5 } }, 'unknown option "window.call" (set to 5). Did you mean "calls"?'],
    [{ window: { calls: 4 } }, 'maxFails cannot be 5. The window holds 4 calls'],
    [
      { policy: Policy.FailureRate, minimumCalls: 101 },
      'minimumCalls cannot be 101. The window holds 100 calls',
    ],
    [{ backoff: { factor: 0.5 } }, 'backoff.factor cannot be 0.5'],
    [{ backoff: { jitter: 20 } }, 'backoff.jitter cannot be 20. Give a fraction from 0 to 1'],
    [
      { backoff: { max: '1s' } },
      'backoff.max cannot be 1000. Give at least the openInterval, 5000 ms.',
    ],
    [{ observeOnly: 'maybe' }, 'observeOnly cannot be "maybe". Give true or false'],
    [{ isFailure: true }, 'isFailure cannot be true. Give a function.'],
    [{ isFailure: async () => true }, 'give a function that is not async'],
    [{ maxFail: 3 }, 'unknown option "maxFail" (set to 3). Did you mean "maxFails"?'],
    [{ password: 'hunter2' }, 'unknown option "password" (set to ***).'],
    [{ openinterval: undefined }, 'Did you mean "openInterval"?'],
    [{ resetTimeout: 3 }, 'Known: "policy", "maxFails"'],
    [{ toString: 3 }, 'unknown option "toString"'],
    [{ scheduler: {} }, 'Give an RxJS scheduler.'],
    [{ logger: 'console' }, 'Give a logger with log, warn and error methods, or false.'],
  ])('%o is refused', (options, message) => {
    const create = () => createCircuit({ name: 'pay', ...options });
    expect(create).toThrow(CircuitConfigError);
    expect(create).toThrow(/^Circuit "pay": /);
    expect(create).toThrow(message);
  });

  it("a policy's value is no name", () => {
    expect(() => createCircuit({ name: 'max-fails' })).toThrow(
      'That is a policy: choose another name.',
    );
  });
});

describe('layers', () => {
  const policy = Policy.MaxConsecutiveFails;

  it.each([
    [{}, {}, 5],
    [{}, { maxFails: 2 }, 2],
    [{ maxFails: 3 }, { maxFails: 2 }, 3],
    [{ maxFails: '' }, { maxFails: 2 }, 2],
    [{ maxConsecutiveFails: 2 }, {}, 5],
    [{ policy, maxFails: 3, maxConsecutiveFails: 2 }, {}, 2],
    [{ policy, maxFails: 3 }, { maxConsecutiveFails: 2 }, 3],
    [{ policy }, { maxFails: 3, maxConsecutiveFails: 2 }, 2],
    [{ maxConsecutiveFails: 4 }, { policy, maxFails: 2 }, 4],
  ])('own %o over defaults %o opens at %d', async (own, defaults, expected) => {
    const { registry } = await application({}, { defaults, circuits: [{ name: 'pay', ...own }] });
    expect(await failuresToOpen(drive(registry.get('pay')))).toBe(expected);
  });
});
