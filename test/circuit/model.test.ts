import fc from 'fast-check';
import { expect, it } from 'vitest';
import { circuitWith, collect, drive } from '../support/circuit.js';
import { Model } from './model.js';
import { assertProperty, assertSame, between, sometimes } from './model-runs.js';

const options = fc.record({
  policy: fc.constantFrom('max-fails', 'max-consecutive-fails', 'failure-rate'),
  maxFails: between(1, 3),
  minimumCalls: between(1, 3),
  failureRateThreshold: fc.constantFrom(25, 50, 100),
  window: sometimes(
    fc.oneof(fc.record({ calls: between(3, 9) }), fc.record({ duration: between(5, 60) })),
  ),
  openInterval: between(1, 15),
  halfOpenCalls: between(1, 3),
  probeLease: between(1, 20),
  timeout: sometimes(between(1, 30)),
  slowCallDuration: sometimes(between(1, 30)),
  maxConcurrent: sometimes(between(1, 5)),
  backoff: sometimes(fc.record({ max: between(15, 40) })),
  rampUp: sometimes(fc.constantFrom(10, 20, 50)),
  observeOnly: fc.constantFrom(false, false, false, true),
});

const step = fc.oneof(
  { weight: 12, arbitrary: fc.record({ admit: fc.constant(true) }) },
  {
    weight: 12,
    arbitrary: fc.record({
      settle: fc.nat(20),
      as: fc.constantFrom('succeeded', 'succeeded', 'failed', 'failed', 'ignored'),
    }),
  },
  { weight: 6, arbitrary: fc.record({ advance: between(1, 12) }) },
  {
    weight: 1,
    arbitrary: fc.record({
      control: fc.constantFrom('forceOpen', 'forceClosed', 'reset', 'reset', 'reset'),
    }),
  },
);

const figuresOf = ({ state, forced, fails, retryAfterMs }, calls) => ({
  state,
  forced,
  fails,
  retryAfterMs,
  calls,
});

it('agrees with an independent model on random interleavings', async () => {
  const seen = new Set();
  const property = fc.asyncProperty(
    options,
    fc.boolean(),
    fc.array(step, { maxLength: 120, size: 'max' }),
    async (chosen: any, isKeyed, steps: any[]) => {
      const { circuit: parent, clock } = circuitWith(chosen);
      const { circuit, start } = drive(isKeyed ? parent.for('key') : parent);
      const model = new Model(chosen);
      const states = collect(circuit.state$);
      const running: any[] = [];
      for (const { admit, settle, as, advance, control } of steps) {
        if (admit) {
          const [call, expected] = [start(), model.admit()];
          assertSame(
            call.admitted ? 'admitted' : (await call.result).code,
            typeof expected === 'string' ? expected : 'admitted',
          );
          if (call.admitted) running.push([call, expected]);
          else seen.add(`${model.state} ${expected as string}`);
        } else if (advance) {
          clock.advance(advance);
          model.advance(advance);
        } else if (control) {
          circuit[control]();
          model.control(control);
        } else if (running.length > 0) {
          const [[call, expected]] = running.splice(settle % running.length, 1);
          await (as === 'succeeded'
            ? call.succeed()
            : call.fail({ status: as === 'failed' ? 500 : 400 }));
          model.settle(expected, as);
        }
        assertSame(states.values.at(-1), model.state);
        const snapshot = circuit.snapshot();
        assertSame(figuresOf(snapshot, snapshot.calls), figuresOf(model, model.totals));
      }
    },
  );
  await assertProperty(property, { seed: 20_261_220, numRuns: 600 });
  // The runs must reach every way of being refused, or they prove little.
  expect(seen.size).toBe(5);
});
