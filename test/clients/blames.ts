import { expect } from 'vitest';
import { blameFor } from '../../lib/failures/blame.js';

/** What the work throws. Work that succeeds fails the test, or it would pass as counted. */
export async function errorOf(work: () => unknown): Promise<any> {
  try {
    await work();
  } catch (error) {
    // A slip in the test itself would pass as counted too.
    if (error instanceof TypeError) throw error;
    return error;
  }
  return expect.unreachable(`Nothing was thrown by ${String(work)}`);
}

/** Runs the attempts in turn, and expects each to fail with this blame. */
export async function expectBlame(blame: 'caller' | 'dependency', ...attempts: (() => unknown)[]) {
  for (const attempt of attempts) {
    const error = await errorOf(attempt);
    expect
      .soft(blameFor(error), `${String(attempt)}: ${error?.name} ${error?.message}`)
      .toBe(blame);
  }
}
