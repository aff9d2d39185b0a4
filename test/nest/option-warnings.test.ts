import { Module } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { CircuitBreaker, CircuitBreakerModule, Policy } from 'nestjs-circuit-breaker';
import { describe, expect, it } from 'vitest';
import { circuitWith, recordingLogger } from '../support/circuit.js';
import { application, compile, provide } from '../support/nest.js';
import { settle } from '../support/time.js';

const policy = Policy.Adaptive;
const MISSING = [expect.stringMatching(/^warn: Circuit "pay": .* environment key missing/)];
const NONE = [expect.stringMatching(/^warn: Circuit "pay": Policy.Adaptive has no timeout/)];

const ignores = (options) => [expect.stringContaining(` ignores ${options}. Set \`policy\``)];

const late = (options) => ({ useFactory: () => settle().then(() => options) });

async function started(app) {
  const { module, lines } = await app;
  await module.init();
  return lines;
}

/** Each way to define a circuit, giving what was logged by the end of start-up. */
const WAYS = {
  createCircuit: (options) => circuitWith(options).lines,
  forRoot: (options) => started(application({}, { circuits: [{ name: 'pay', ...options }] })),
  defaults: (defaults) => started(application({}, { defaults, circuits: [{ name: 'pay' }] })),
  forFeatureAsync: (options) =>
    started(
      application({
        imports: [CircuitBreakerModule.forFeatureAsync({ name: 'pay', ...late(options) })],
      }),
    ),
  'late defaults': async (defaults) => {
    const { lines, logger } = recordingLogger();
    const imports = [
      CircuitBreakerModule.forRootAsync(late({ defaults, logger })),
      CircuitBreakerModule.forFeature({ name: 'pay' }),
    ];
    return started({ module: await compile({ imports }), lines });
  },
  'a lazy module': async (options) => {
    @Module({ imports: [CircuitBreakerModule.forFeature({ name: 'pay', ...options })] })
    class Lazy {}
    const app = await application();
    await started(app);
    await app.module.get(LazyModuleLoader).load(() => Lazy);
    return app.lines;
  },
};

describe.each(Object.entries(WAYS))('a circuit from %s', (_, define) => {
  it.each([
    [{ policy, timeout: undefined }, MISSING],
    [{ policy: Policy.FailureRate, timeout: '' }, MISSING],
    [{ policy }, NONE],
    [{ policy, timeout: '1s' }, []],
    [{ policy, timeout: false }, []],
    [{ timeout: null }, []],
  ])('with %o is warned of as need be', async (options, lines) => {
    expect(await define(options)).toEqual(lines);
  });
});

describe.each(Object.entries(WAYS).filter(([way]) => !way.endsWith('defaults')))(
  'options that the policy does not read, from %s',
  (_, define) => {
    it.each([
      [
        { failureRateThreshold: 20, minimumCalls: 5 },
        ignores('failureRateThreshold and minimumCalls'),
      ],
      [{ maxConsecutiveFails: 2 }, ignores('maxConsecutiveFails')],
      [{ policy, timeout: 9, maxFails: 2, window: '1s' }, ignores('maxFails and window')],
      [{ policy: () => ({ record: () => false, reset() {} }), maxFails: 2 }, ignores('maxFails')],
      [{ policy: Policy.FailureRate, failureRateThreshold: 20, minimumCalls: 5, window: '1s' }, []],
      [{ policy: Policy.MaxConsecutiveFails, maxFails: 2, window: { calls: undefined } }, []],
    ])('are named for %o', async (options, lines) => {
      expect(await define(options)).toEqual(lines);
    });
  },
);

it('says nothing of defaults that are meant for other circuits', async () => {
  expect(await WAYS.defaults({ failureRateThreshold: 20 })).toEqual([]);
});

it('warns of an adaptive decorator with no timeout, unless the defaults have one', async () => {
  class Payments {
    @CircuitBreaker({ name: 'pay', policy }) async charge() {}
  }
  expect(await started(provide(Payments))).toEqual(NONE);
  expect(await started(provide(Payments, { defaults: { timeout: '1s' } }))).toEqual([]);
});

it('does not warn while the timeout is still on its way', async () => {
  const imports = [CircuitBreakerModule.forFeatureAsync({ name: 'pay', ...late({ timeout: 9 }) })];
  expect(await started(application({ imports }, { defaults: { policy } }))).toEqual([]);
  const { lines, logger } = recordingLogger();
  const module = await compile({
    imports: [
      CircuitBreakerModule.forRootAsync(late({ defaults: { timeout: '1s' }, logger })),
      CircuitBreakerModule.forFeature({ name: 'pay', policy }),
    ],
  });
  expect(await started({ module, lines })).toEqual([]);
});
