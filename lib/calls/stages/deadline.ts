import type { AbortListener } from '../../interop/abort-watch.js';
import { afterBody, bodyOf } from '../../interop/body.js';
import type { Call } from '../call.js';
import { isInFlight } from '../call-state.js';
import type { Ending } from '../deadlines/deadline.js';
import { deadlineOf } from '../deadlines/inherit.js';
import { SharedDeadline } from '../deadlines/shared-deadline.js';
import { discardOutcome } from './backoff.js';
import { judgeTimeout, noteJudged, startTiming } from './own-time.js';
import type { Stage } from './stage.js';

function cut(call: Call): void {
  const { error, limit } = call.deadline?.ending as Ending;
  // A stream that has answered was merely longer than its reader's time.
  const isWaiting = limit !== undefined && call.state === 'running';
  noteJudged(error);
  call.timedOut(error, isWaiting ? judgeTimeout(call, limit) : 'nobody');
}

/** A call ends with a response's headers, but its deadline must still abort the body. */
function outlast({ deadline, ownSignal }: Call, outcome: unknown): void {
  if (deadline === undefined || ownSignal === undefined || !bodyOf(outcome)) return;
  // Weakly, since a deadline reaches its callers' promises, which would keep a dropped body alive.
  const weak = new WeakRef(deadline);
  const link: AbortListener = {
    aborted: () => {
      ownSignal.abort(weak.deref()?.ending?.error);
    },
  };
  if (afterBody(outcome, () => weak.deref()?.unwatch(link))) deadline.watch(link);
}

/**
 * Holds a call to the deadline of the code that makes it, or that reads its stream. While any
 * deadline is open, every call passes here: one that has none must keep others' from its inner calls.
 */
export const deadline: Stage<Call> = {
  appliesTo: ({ hasDeadlines }) => hasDeadlines,

  enter(call, work, around) {
    const hasWaited = call.state === 'queued' || (call.state === 'new' && call.previous);
    if (!hasWaited) {
      const inherited = deadlineOf(around);
      call.deadline = inherited && new SharedDeadline(inherited);
    }
    const ending = call.deadline?.check();
    if (ending === undefined || work === 'started') return true;
    noteJudged(ending.error);
    call.withdraw(ending.error);
    return false;
  },

  update(call, from, value) {
    const { state, context, deadline: own } = call;
    if (own) own.isOver = !isInFlight(state);
    if (state === 'running') {
      context.trace().deadline = own ?? null;
      startTiming(call, own?.left ?? Infinity);
      own?.watch((call.onDeadline ??= { aborted: cut.bind(undefined, call) }));
      return;
    }
    if (state === 'returned' && call.culprit !== 'result') own?.forgetPromise();
    if (state === 'returned' || state === 'streaming') outlast(call, value);
    else if (state === 'failed') outlast(call, call.error);
    if (isInFlight(from) && !isInFlight(state) && call.onDeadline) own?.unwatch(call.onDeadline);
  },

  // Whoever set the deadline has had its error, so a retry or a fallback would answer nobody.
  recover(call) {
    const ending = call.deadline?.ending;
    if (ending === undefined) return undefined;
    if (call.previous) discardOutcome(call.previous);
    call.previous = undefined;
    return { isError: true, value: ending.error };
  },
};
