import fc from 'fast-check';
import type { Circuit } from 'nestjs-circuit-breaker';
import { expect, it } from 'vitest';
import { circuitWith, outcomeOf } from '../support/circuit.js';
import { fixJitter } from '../support/retrying.js';
import { type Clock, deferred, settle } from '../support/time.js';
import { assertProperty, assertSame, between, nextTimer, sometimes } from './model-runs.js';
import { WaitingModel } from './model-waiting.js';

const RUNS = 400;

const options = fc
  .record({
    policy: fc.constantFrom('max-fails', 'max-consecutive-fails', 'failure-rate'),
    maxFails: between(2, 8),
    minimumCalls: between(2, 8),
    failureRateThreshold: fc.constantFrom(50, 75, 100),
    window: fc.record({ calls: between(8, 20) }),
    openInterval: between(5, 80),
    halfOpenCalls: between(1, 2),
    probeLease: between(10, 200),
    timeout: sometimes(between(20, 300)),
    slowCallDuration: sometimes(between(50, 300)),
    rampUp: sometimes(fc.constantFrom(100, 200, 500)),
    maxConcurrent: sometimes(between(1, 4), 6),
    maxQueued: between(0, 4),
    queueTimeout: sometimes(between(10, 200)),
    retryBudget: fc.record({ percent: fc.constantFrom(10, 30, 100), reserve: between(1, 5) }),
  })
  .map((all) => {
    const maxQueued = all.maxConcurrent ? all.maxQueued : 0;
    return { ...all, maxQueued, queueTimeout: maxQueued ? all.queueTimeout : undefined };
  });

const retry = fc.record({
  attempts: between(1, 4),
  delay: between(5, 60),
  maxDelay: between(60, 120),
  within: sometimes(between(20, 400)),
});

const step = fc.oneof(
  { weight: 24, arbitrary: fc.record({ call: fc.record({ retry: sometimes(retry, 6) }) }) },
  {
    weight: 20,
    arbitrary: fc.record({
      end: fc.nat(20),
      as: fc.constantFrom('succeeded', 'succeeded', 'failed', 'failed', 'failed', 'ignored'),
      retryAfter: fc.oneof({ weight: 3, arbitrary: fc.constant(0) }, between(1, 150)),
      hasNewcomer: fc.constantFrom(false, false, false, true),
    }),
  },
  { weight: 20, arbitrary: fc.record({ advance: between(1, 60) }) },
  { weight: 3, arbitrary: fc.record({ abort: fc.nat(20) }) },
  {
    weight: 1,
    arbitrary: fc.record({
      control: fc.constantFrom('forceOpen', 'forceClosed', 'reset', 'reset', 'reset'),
    }),
  },
);

const FIRST_OR_RETRY = [
  'had its turn',
  'no room',
  'queueTimeout',
  'within ended in the queue',
  'opened while queued',
  'aborted while queued',
  'timed out',
  'cut short',
];
const CASES = [
  ...FIRST_OR_RETRY.flatMap((name) => [name, `a retry: ${name}`]),
  ...['open', 'half-open', 'ramping'].flatMap((state) => [
    `${state} before the wait`,
    `${state} after the wait`,
  ]),
  'no queue in half-open',
  'queued though a slot was free',
  'refused by the ramp at its turn',
  'aborted while resting',
  'no attempts left',
  'budget spent',
  'wait beyond within',
  'Retry-After waited out',
  'Retry-After beyond maxDelay',
];

/** Calls on the real circuit, whose stories are told in the model's words. */
function callersOf(circuit: Circuit, clock: Clock) {
  const stories: string[][] = [];
  const order: number[] = [];
  const controllers: AbortController[] = [];
  const attempts: ReturnType<typeof deferred>[] = [];
  function call(retry?) {
    const id = stories.push([]) - 1;
    const tell = (what) => stories[id].push(`${what} at ${clock.now()}`);
    const work = () => (order.push(id), tell('ran'), (attempts[id] = deferred()).promise);
    const { signal } = (controllers[id] = new AbortController());
    void outcomeOf(circuit.execute(work, { retry, signal })).then((got) =>
      tell(`got ${got.code ?? got.message ?? got}`),
    );
  }
  return { stories, order, controllers, attempts, call };
}

/** Takes out what has been told since the last time, so that nothing is compared twice. */
function takeNews({ stories, order }: { stories: string[][]; order: number[] }) {
  const told: unknown[] = [];
  stories.forEach((story, id) => story.length > 0 && told.push([id, story.splice(0)]));
  return { told, order: order.splice(0) };
}

/** Promises run between one millisecond's timers and the next's, as they would in real time. */
async function pass(clock: Clock, milliseconds) {
  for (const end = clock.now() + milliseconds; clock.now() < end; await settle()) {
    clock.advance(Math.min(nextTimer(clock), end) - clock.now());
  }
}

/** Takes the circuit and the model through the same steps, and gives the model. */
async function compare(chosen, jitter, isKeyed, steps) {
  const { circuit: parent, clock } = circuitWith(chosen);
  const circuit = isKeyed ? parent.for('key') : parent;
  const [model, real] = [new WaitingModel(chosen, jitter), callersOf(circuit, clock)];
  const unused = model.retries;
  const pick = (calls, index) => calls[index % calls.length];

  function endAttempt({ end, as, retryAfter, hasNewcomer }) {
    const call = pick(model.in('running'), end);
    if (call === undefined) return;
    const value = `${as} ${call.id}.${call.attempts}`;
    const { promise, resolve, reject } = real.attempts[call.id];
    const reply = {
      status: as === 'failed' ? 503 : 400,
      headers: { 'retry-after-ms': retryAfter },
    };
    if (as === 'succeeded') resolve(value);
    else reject(Object.assign(new Error(value), reply));
    model.settle(call, as, value, retryAfter);
    if (hasNewcomer) {
      // It comes between the freeing of the slot and its handing on.
      const arrive = () => real.call();
      promise.then(arrive, arrive);
      model.call(undefined);
    }
    model.handOn();
  }

  for (const step of steps) {
    if (step.call) {
      real.call(step.call.retry);
      model.call(step.call.retry);
    } else if (step.advance) {
      await pass(clock, step.advance);
      model.advance(step.advance);
      if (model.isAmbiguous) break;
    } else if (step.control) {
      circuit[step.control]();
      model.control(step.control);
    } else if (step.as) endAttempt(step);
    else {
      const call = pick(model.in('queued', 'resting'), step.abort);
      if (call === undefined) continue;
      real.controllers[call.id].abort(new Error('aborted'));
      model.abort(call);
    }
    await settle();
    const { state, fails, calls, retries = unused, queued = 0 } = circuit.snapshot();
    assertSame(
      { news: takeNews(real), state, fails, calls, retries, queued },
      {
        news: takeNews(model),
        state: model.circuit.state,
        fails: model.circuit.fails,
        calls: model.circuit.totals,
        retries: model.retries,
        queued: model.in('queued').length,
      },
    );
  }
  return model;
}

it('agrees with an independent model of retries and the queue', async () => {
  const seen = new Set();
  let ambiguous = 0;
  const random = fixJitter();
  const property = fc.asyncProperty(
    options,
    fc.constantFrom(0.25, 0.5, 0.99),
    fc.boolean(),
    fc.array(step, { maxLength: 150, size: 'max' }),
    async (chosen, jitter, isKeyed, steps) => {
      random.mockClear().mockReturnValue(jitter);
      const model = await compare(chosen, jitter, isKeyed, steps);
      if (model.isAmbiguous) ambiguous++;
      else for (const name of model.seen) seen.add(name);
    },
  );
  // A bias towards the ends of ranges would make clocks run out together.
  await assertProperty(property, { seed: 20_261_221, numRuns: RUNS, plugins: [fc.unbiased()] });
  // The runs must reach every case, and few may stop early, or they prove little.
  expect(CASES.filter((name) => !seen.has(name))).toEqual([]);
  expect(ambiguous).toBeLessThan(RUNS / 20);
});
