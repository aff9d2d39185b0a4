import assert from 'node:assert/strict';
import fc from 'fast-check';
import type { Clock } from '../support/time.js';

export const between = (min, max) => fc.integer({ min, max });
export const sometimes = (arbitrary, freq = 2) => fc.option(arbitrary, { nil: undefined, freq });

export const nextTimer = (clock: Clock): number => (clock.actions.at(0) as any)?.delay ?? Infinity;

/** For plain data that is compared after every step, where `expect` would take most of the time. */
export function assertSame(actual, expected) {
  if (JSON.stringify(actual) !== JSON.stringify(expected)) assert.deepEqual(actual, expected);
}

/** The runs make tens of thousands of errors, and Vitest has each record a hundred frames. */
export async function assertProperty<T>(
  property: fc.IAsyncProperty<T>,
  parameters: fc.Parameters<T>,
) {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  const { failed, counterexample } = await fc
    .check(property, parameters)
    .finally(() => (Error.stackTraceLimit = stackTraceLimit));
  if (!failed) return;
  // Once more, for the stack.
  await fc.assert(property, { ...parameters, examples: [counterexample!], endOnFailure: true });
  assert.fail(`A run failed, but not when repeated: ${fc.stringify(counterexample)}`);
}
