/** Where a call stands. docs/architecture.md lists the moves between these. */
export type CallState =
  // It may ask to be admitted.
  | 'new'
  | 'blocked' // It was not admitted, which is not counted yet: it may queue, or ask again.
  | 'queued'
  | 'refused' // That is counted, but a stream that is read later still asks again.
  | 'suspended' // Its result does nothing until it is read.
  // It is in flight.
  | 'running'
  | 'opened' // The caller has a byte stream that has yet to give a chunk.
  | 'streaming'
  // It is over.
  | 'answered' // It never ran, and its caller has had an answer.
  | 'withdrawn' // It ended on the caller's side before the dependency was asked.
  | 'returned'
  | 'completed' // Its stream ended, or its reader left after a value.
  | 'abandoned' // Its reader left before any value.
  | 'failed'
  | 'broken' // Its stream failed after a value.
  | 'timed-out' // A time limit or a cancellation cut it off, and its work may go on.
  | 'stalled'; // The same, after a value.

/**
 * Whose doing a call's trouble is. A `result` is a value that the options call a failure. `uncounted`
 * is the dependency's as far as retries and fallbacks go, but is not held against it.
 */
export type Culprit = 'dependency' | 'uncounted' | 'result' | 'nobody';

export function mayAsk(state: CallState): boolean {
  return (
    state === 'new' || state === 'suspended' || ['blocked', 'queued', 'refused'].includes(state)
  );
}

export function isInFlight(state: CallState): boolean {
  return state === 'running' || isOpenStream(state);
}

export function isOpenStream(state: CallState): boolean {
  return state === 'streaming' || state === 'opened';
}
