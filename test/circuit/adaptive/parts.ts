import type { CreateCircuitOptionsInput } from 'nestjs-circuit-breaker';
import { CircuitHandle } from '../../../lib/calls/circuit-handle.js';
import { Latency } from '../../../lib/circuit/adaptive/latency.js';
import { RunningCalls } from '../../../lib/circuit/adaptive/running-calls.js';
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
export function runningCalls(latency = latencyOf(1000, 20)) {
  const running = new RunningCalls(latency, 0);
  const start = (startedAt: number) => {
    const ticket: any = { startedAt };
    running.add(ticket);
    return ticket;
  };
  return {
    running,
    start,
    startMany: (count: number, startedAt: number) => times(count, () => start(startedAt)),
    end: (ticket) => running.remove(ticket, true),
    answer(ticket, now: number) {
      ticket.took = now - ticket.startedAt;
      running.remove(ticket, true);
      running.noteAnswer(ticket, now);
    },
  };
}

/** A real machine, whose calls the test admits and settles without waiting for any promise. */
export function adaptiveMachine(options: CreateCircuitOptionsInput = { timeout: 1000 }) {
  const story = circuitWith({ policy: 'adaptive', ...options });
  const machine = CircuitHandle.insideOf(story.circuit, 'a test').breaker.root;
  const policy: any = machine.adaptive;
  const start = (): any => machine.admit(undefined, false, false);
  const end = (ticket, error?: unknown) => {
    ticket.stop('ended');
    if (error === undefined) machine.succeed(ticket);
    else machine.fail(ticket, error);
  };
  const call = (took: number, error?: unknown) => {
    const ticket = start();
    story.clock.advance(took);
    if (typeof ticket !== 'string') end(ticket, error);
    return ticket;
  };
  return { ...story, machine, policy, start, end, call };
}
