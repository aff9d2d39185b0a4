import { MOST_WAITING } from '../../circuit/background/background-queue.js';
import type { Result } from '../../circuit/background/pace.js';
import { BackgroundCall, Turn } from '../background/background-call.js';
import type { Call } from '../call.js';
import { type CallState, isInFlight } from '../call-state.js';
import { jobOf } from '../deadlines/inherit.js';
import { Wait } from '../wait.js';
import { BackgroundWait } from './background-wait.js';
import { startTiming } from './own-time.js';
import type { AdmitMode, Stage } from './stage.js';
import { slotsHeld } from './turn-wait.js';

/** For the circuit's stage, which knows the partition: whether a background call may ask for its permit now. */
export function hasTurn(call: Call, work: AdmitMode): boolean {
  const { partition, outer, state } = call;
  const background = call.background as BackgroundCall;
  const queue = partition.useBackground();
  const hadTurn = state === 'queued' && background.queue === queue;
  background.queue = queue;
  if (background.sharesTurn === undefined) {
    background.sharesTurn = outer?.background?.hasInnerCalls === false;
    if (outer?.background) outer.background.hasInnerCalls = true;
    if (!background.sharesTurn) background.outerTurn = outer?.background?.turn;
  }
  if (hadTurn || work !== undefined) return true;
  const candidate = { pass: outer?.scope?.pass, sharesTurn: background.sharesTurn };
  // A stream that was made in its turn asks again when it is read.
  const keepsPlace = state === 'suspended' && call.queuedMs !== undefined;
  if (queue.admits(candidate, outer?.slot, call.attemptNumber > 1, keepsPlace)) return true;
  if (!partition.bulkhead.slots.wouldDeadlock(slotsHeld(call))) return false;
  // Its wait might never end, so it takes its chance as any other call does.
  call.background = undefined;
  return true;
}

function resultOf(call: Call): Result | undefined {
  const { state, culprit } = call;
  if (state === 'suspended' || state === 'withdrawn') return undefined;
  if (culprit === 'nobody') return state === 'failed' || call.isCutOff ? 'ignored' : 'succeeded';
  return 'failed';
}

function causeOf(call: Call, value: unknown): unknown {
  return call.culprit === 'result' ? value : call.error;
}

function updateOwn(call: Call, background: BackgroundCall, from: CallState, value: unknown): void {
  const { state, partition, plan } = call;
  const { queue, job, outerTurn } = background;
  if (queue === undefined) return;
  const isActive = state === 'queued' || isInFlight(state);
  if (isActive !== background.isActive) outerTurn?.countInner(isActive ? 1 : -1);
  background.isActive = isActive;
  background.noteIdle();
  if (state === 'running') {
    job.hold();
    queue.held++;
    background.stopwatch = startTiming(call, Infinity);
    if (!background.sharesTurn) background.turn = new Turn(queue, plan.breaker);
    if (call.attemptNumber > 1) queue.retryStarted();
    return;
  }
  if (isInFlight(from) && !isInFlight(state)) {
    job.release();
    queue.held--;
  }
  if (from !== 'running') return;
  // A stream gives up its turn at its first value, or the loop over it could wait for itself.
  background.turn?.end(resultOf(call), causeOf(call, value));
  partition.bulkhead.wake();
}

/** Tells a circuit that has background calls of all the others, which come first. */
function updateOther(call: Call, from: CallState, value: unknown): void {
  const { state, partition, refusal, stopwatch, outer } = call;
  const queue = partition.background;
  if (queue === undefined || outer) return;
  if (from === 'new') queue.room.otherArrived();
  if (state === 'running') queue.room.otherStarted();
  else if (state === 'refused' && refusal?.reason === 'busy') queue.room.otherWaited(Infinity);
  else if (state === 'blocked' && refusal?.reason !== 'busy') {
    if (partition.machine.phase.state === 'closed') queue.room.otherHeldBack();
  }
  const result = from === 'running' && resultOf(call);
  if (!result || !stopwatch) return;
  const cause = causeOf(call, value);
  queue.record({ result, cause, startedAt: stopwatch.startedAt, isBackground: false });
}

/** Lets the calls of a job wait for whatever would refuse another, and gives them only the room that is left. */
export const background: Stage<Call> = {
  appliesTo: ({ settings, hasDeadlines }) => hasDeadlines && !settings.observeOnly,

  enter(call, work, around) {
    if (call.state === 'queued') return true;
    const inherited = call.previous ? call.previous.background?.job : jobOf(around);
    const job = work === 'sync' ? undefined : inherited;
    if (job !== call.background?.job) call.background = job && new BackgroundCall(job);
    return true;
  },

  update(call, from, value) {
    if (call.background) updateOwn(call, call.background, from, value);
    else updateOther(call, from, value);
  },

  postpone(call, resume) {
    const { state, refusal, plan } = call;
    const queue = call.background?.queue;
    const isBlocked = (state === 'blocked' || state === 'refused') && refusal?.by !== 'queue';
    if (!queue || !isBlocked || !Wait.isPossible(plan.breaker.environment, call)) return undefined;
    if (!queue.isFull) return new BackgroundWait(call, resume, queue);
    plan.breaker.reporter.mistake(
      `a background call was refused, because ${MOST_WAITING.toLocaleString('en')} are waiting already. Start the job's calls in smaller batches.`,
    );
    return undefined;
  },
};
