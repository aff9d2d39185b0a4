import type { CreateCircuitOptionsInput } from 'nestjs-circuit-breaker';
import { CircuitHandle } from '../../../lib/calls/circuit-handle.js';
import { circuitWith } from '../../support/circuit.js';

export function times<T>(count: number, work: (index: number) => T) {
  return Array.from({ length: count }, (_, index) => work(index));
}

export const policyOf = (circuit): any =>
  CircuitHandle.insideOf(circuit, 'a test').breaker.root.machine.policy;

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
  const stop = ({ permit }, how) => partition.stopSample(permit, how);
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
