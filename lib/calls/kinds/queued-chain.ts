import { CircuitBusyError } from '../../errors/call-errors.js';
import type { Wait } from '../wait.js';
import { liftToIterator } from './lift.js';
import type { Members } from './overlay.js';
import { refusingMembers } from './refused-chain.js';
import { awaitingMembers } from './thenable.js';

/** Holds a thenable without awaiting it. */
interface Box {
  value?: unknown;
}

/**
 * What a queued call gives in place of an SDK's promise or a builder. The caller's chain of methods
 * is applied in order once the method has run. If one throws, nothing after it is awaited.
 */
export function queuedChain(wait: Wait, circuit: string, tag: unknown): object {
  const first: Box = {};
  let steps = new Promise<void>((resolve, reject) => {
    wait.read(({ isError, value }) => {
      first.value = value;
      if (isError) reject(value);
      else resolve();
    });
  });

  function chainFor(box: Box): object {
    // Whoever awaits the chain gets the error.
    steps.catch(() => undefined);
    const members: Members = {
      ...refusingMembers(() => new CircuitBusyError(circuit), tag),
      ...awaitingMembers(() => steps.then(() => box.value)),
      async *[Symbol.asyncIterator]() {
        await steps;
        yield* { [Symbol.asyncIterator]: () => liftToIterator(box.value) };
      },
    };
    const apply = (key: string, ...args: unknown[]): object => {
      const result: Box = {};
      steps = steps.then(() => {
        result.value = (box.value as Record<string, (...args: unknown[]) => unknown>)[key](...args);
      });
      return chainFor(result);
    };
    return new Proxy(
      {},
      {
        get: (_, key) =>
          key in members || typeof key === 'symbol' ? members[key] : apply.bind(undefined, key),
      },
    );
  }
  return chainFor(first);
}
