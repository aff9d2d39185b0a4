import { describe, expect, it } from 'vitest';
import { Call } from '../../lib/calls/call.js';
import { CircuitHandle } from '../../lib/calls/circuit-handle.js';
import { startAsPromise } from '../../lib/calls/kinds/promise.js';
import { MethodPipeline } from '../../lib/calls/pipeline.js';
import { createPlan } from '../../lib/calls/plan.js';
import { circuit as circuitStage } from '../../lib/calls/stages/circuit.js';
import { fallback } from '../../lib/calls/stages/fallback.js';
import { queue } from '../../lib/calls/stages/queue.js';
import { retry } from '../../lib/calls/stages/retry.js';
import { Stages } from '../../lib/calls/stages/stage.js';
import { timeout } from '../../lib/calls/stages/timeout.js';
import { boom, circuitWith, outcomeOf } from '../support/circuit.js';
import { none } from '../support/methods.js';

function pipelineOf(options = {}, own = {}) {
  const story = circuitWith(options);
  const { breaker } = CircuitHandle.insideOf(story.circuit, 'a test');
  const plan = createPlan(breaker, { label: 'get', site: { inFlight: 0 }, ...own });
  return { ...story, pipeline: new MethodPipeline(plan, () => undefined, startAsPromise) };
}

describe("a method's pipeline", () => {
  it('has only the circuit where no option is set', () => {
    const { enter, update, postpone, recover } = pipelineOf().pipeline.stages(false);
    expect([enter, update]).toEqual([[circuitStage.enter], [circuitStage.update]]);
    expect([postpone, recover]).toEqual([[], []]);
  });

  it('is entered from the outside, and left from the inside', () => {
    const options = { timeout: 1, maxConcurrent: 1, maxQueued: 1 };
    const stages = pipelineOf(options, { retry: {}, fallback: 'spare' }).pipeline.stages(false);
    expect(stages).toMatchObject({
      enter: [retry.enter, circuitStage.enter, timeout.enter],
      update: [timeout.update, circuitStage.update, retry.update],
      postpone: [queue.postpone],
      recover: [retry.recover, fallback.recover],
    });
  });

  it('is built once, and again for new options', () => {
    const { pipeline, circuit } = pipelineOf();
    const stages = pipeline.stages(false);
    expect(pipeline.stages(false)).toBe(stages);
    circuit.configure({ timeout: 1 });
    expect(pipeline.stages(false).enter).toContain(timeout.enter);
  });

  it('leaves out a timeout that the method has switched off', () => {
    const stages = pipelineOf({ timeout: 1 }, { timeout: false }).pipeline.stages(true);
    expect(stages.enter).not.toContain(timeout.enter);
  });
});

it('takes the short cut only past stages that allow it', () => {
  const stages = (...more) => new Stages<Call>([circuitStage, ...more], () => undefined);
  expect(stages(fallback, retry, queue, timeout).haveFastPath).toBe(true);
  expect(stages({ appliesTo: () => true }).haveFastPath).toBe(false);
});

describe('a stage that withdraws a call', () => {
  const refusing = { appliesTo: () => true, enter: (call) => (call.withdraw(boom), false) };

  it.each([
    ['before the circuit', [refusing, circuitStage]],
    ['after the circuit', [circuitStage, refusing]],
  ])('%s keeps it from running, and leaves its slot free', async (_, order) => {
    const { pipeline, circuit, succeed } = pipelineOf({ maxConcurrent: 1 });
    const stages = new Stages<Call>(order, () => expect.unreachable());
    const call = new Call(
      { plan: pipeline.plan, stages: () => stages, start: startAsPromise },
      undefined,
      [],
    );
    expect([await outcomeOf(startAsPromise(call)), await succeed()]).toEqual([boom, 'ok']);
    expect(circuit.snapshot().calls).toEqual({ ...none, ignored: 1, succeeded: 1 });
  });
});
