import type { CreateCircuitOptionsInput } from 'nestjs-circuit-breaker';
import { CircuitHandle } from '../../../lib/calls/circuit-handle.js';
import { Latency } from '../../../lib/circuit/adaptive/latency.js';
import { InFlight } from '../../../lib/circuit/adaptive/in-flight.js';
import { circuitWith } from '../../support/circuit.js';

export function times<T>(count: number, work: (index: number) => T) {
  return Array.from({ length: count }, (_, index) => work(index));
}

/** Of a dependency that has answered once, in `usual` ms, or never. */
export function latencyOf(deadline: number | undefined, usual?: number) {
  const latency = new Latency({ settings: { deadline } } as any);
  if (usual !== undefined) latency.learn(usual, 0);
  return latency;
}

/** By default, calls are late after 250 ms and given up on after a second. */
export function callsInFlight(latency = latencyOf(1000, 20)) {
  const running = new InFlight(latency, 0);
  const start = (startedAt: number) => {
    const sample: any = { startedAt };
    running.add(sample);
    return sample;
  };
  return {
    running,
    start,
    startMany: (count: number, startedAt: number) => times(count, () => start(startedAt)),
    end: (sample) => running.remove(sample, true),
    answer(sample, now: number) {
      sample.took = now - sample.startedAt;
      running.remove(sample, true);
      running.noteAnswer(sample, now);
    },
  };
}

/** A real circuit, whose calls the test admits and settles without waiting for any promise. */
export function adaptiveCircuit(options: CreateCircuitOptionsInput = { timeout: 1000 }) {
  const story = circuitWith({ policy: 'adaptive', ...options });
  const partition = CircuitHandle.insideOf(story.circuit, 'a test').breaker.root;
  const { machine } = partition;
  const policy: any = machine.policy;
  /** Gives the call's sample with its permit, or else the refusal. */
  const start = (): any => {
    const permit = partition.admit(undefined, true, true);
    return typeof permit === 'string' ? permit : Object.assign(permit.sample!, { permit });
  };
  const stop = ({ permit }, how) => partition.stop(permit, how);
  const end = (sample, error?: unknown) => {
    stop(sample, 'ended');
    if (error === undefined) partition.succeed(sample.permit);
    else partition.fail(sample.permit, error);
  };
  const call = (took: number, error?: unknown) => {
    const sample = start();
    story.clock.advance(took);
    if (typeof sample !== 'string') end(sample, error);
    return sample;
  };
  return { ...story, partition, machine, policy, start, stop, end, call };
}
