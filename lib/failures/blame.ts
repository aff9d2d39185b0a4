import { isRefusal } from '../errors/call-errors.js';
import { type Verdict, verdictOn } from './rule.js';
import { RULES } from './rules.js';
import { wrappedBy } from './wrappers.js';

/** `'circuit'` is a refusal: not the dependency's failure, and not the caller's mistake either. */
export type Blame = Verdict | 'circuit';

// Past either limit the answer is in doubt, so the error counts. A cycle ends at the first.
const MOST_DEPTH = 32;
const MOST_ERRORS = 10_000;

/**
 * Who is to blame for a thrown value. An error that says nothing itself is judged by the errors it
 * wraps, and is the dependency's unless all of them are ignored. Never throws.
 */
export function blameFor(error: unknown): Blame {
  try {
    return judge(error, 0, { left: MOST_ERRORS });
  } catch {
    return 'dependency';
  }
}

function judge(error: unknown, depth: number, budget: { left: number }): Blame {
  if (depth > MOST_DEPTH || budget.left-- === 0) return 'dependency';
  if (isRefusal(error)) return 'circuit';
  const own = verdictOn(error, RULES);
  if (own) return own;

  let blame: Blame | undefined;
  for (const inner of wrappedBy(error)) {
    const found = judge(inner, depth + 1, budget);
    if (found === 'dependency') return found;
    if (blame !== 'circuit') blame = found;
  }
  return blame ?? 'dependency';
}

/**
 * The default `isFailure`. Everything counts except another circuit's refusal and what blames the
 * caller, such as an HTTP 404, a duplicate key or a failed validation, even inside another error. A
 * status on the outer error wins over its `cause`. An `AggregateError` counts if one of its errors
 * does. An `AbortError` that the caller's signal did not cause counts, as hand-made timeouts look
 * so.
 */
export function isDependencyFailure(error: unknown): boolean {
  return blameFor(error) === 'dependency';
}
