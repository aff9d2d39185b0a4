import { readKey } from '../../circuit/key-table.js';
import { type Permit, permitOf } from '../../circuit/phase.js';
import type { CircuitTimeoutError } from '../../errors/call-errors.js';
import { abortReason } from '../../interop/signals.js';
import { type Call, UNSEEN } from '../call.js';
import { type CallState, isInFlight, isOpenStream } from '../call-state.js';
import { Context } from '../context.js';
import { Stopwatch } from '../stopwatch.js';
import { hasTurn } from './background.js';
import { count, judgeError, judgeValue } from './outcome.js';
import { noteSignal, startTiming } from './own-time.js';
import { block, countRefusal, refusalStands } from './refusal.js';
import type { Stage, AdmitMode } from './stage.js';

/** `false` when the user's key function fails. */
function findPartition(call: Call): boolean {
  const { breaker, key } = call.plan;
  try {
    if (key) call.key ??= readKey(Reflect.apply(key, call.self, call.args), breaker.name);
  } catch (error) {
    call.error = error;
    call.moveTo('answered');
    return false;
  }
  if (call.key === undefined) return true;
  const { partition } = call.context;
  call.partition = breaker.partition(call.key);
  // The key was evicted while the call was suspended.
  if (partition && partition !== call.partition) call.context = new Context();
  return true;
}

/** A ration's or an observer's verdict holds for the whole of a suspended call; a probe's was given back. */
function earlierPass({ permit }: Context): Permit | undefined {
  return permit?.role === 'free' || permit?.phase?.state === 'half-open' ? undefined : permit;
}

function startStopwatch(call: Call): void {
  const { breaker } = call.plan;
  const { wantsCalls } = breaker.environment.events;
  call.stopwatch = wantsCalls ? new Stopwatch(breaker.environment, true) : undefined;
}

function begin(call: Call, permit: Permit, around: Context | undefined): void {
  const { plan, partition, context } = call;
  call.refusal = call.outcome = undefined;
  context.timeout ??= plan.timeout;
  plan.nesting.noteStart(plan.site);
  plan.nesting.join(context, partition, permit, around, call.outer);
  if (context.timeout !== undefined) partition.exemptIfSlow(permit, context.timeout || Infinity);
  if (call.stopwatch) call.stopwatch.resume();
  else startStopwatch(call);
  const { slowCallDuration } = plan.breaker.settings;
  if (slowCallDuration ?? call.callerSignal) startTiming(call, slowCallDuration ?? Infinity);
  call.stopTiming = plan.breaker.meter?.started(plan);
  call.moveTo('running');
}

function enter(call: Call, work: AdmitMode, around: Context | undefined): boolean {
  if (!findPartition(call) || refusalStands(call)) return false;
  const { plan, partition, context, callerSignal } = call;
  if (work !== 'started' && callerSignal?.aborted) {
    call.withdraw(abortReason(callerSignal));
    return false;
  }
  if (callerSignal) noteSignal(callerSignal, plan.breaker);
  const outer = (call.outer = plan.nesting.outerOf(around, partition));
  const pass = outer?.scope?.pass ?? earlierPass(context);
  const isExempt = plan.classRules?.isExempt(call.self) === true;
  if (call.background && !isExempt && !hasTurn(call, work)) {
    block(call, partition.machine.phase.state === 'closed' ? 'busy' : 'open');
    return false;
  }
  const isPaced = (context.background = call.background) !== undefined;
  const hasSlot =
    work === 'builds' ||
    context.slot?.isLent === true ||
    partition.hasSlotFor(outer?.slot, call.queuedMs !== undefined);
  // A background call asks for nothing while it waits.
  const isArrival = call.state === 'new' || (isPaced && call.state === 'queued');
  const verdict = partition.admit(pass, hasSlot, isArrival, isPaced);
  if (typeof verdict !== 'string') begin(call, verdict, around);
  else if (work === 'started' || isExempt) {
    begin(call, permitOf(undefined, 'observed'), around);
  } else block(call, verdict);
  return call.isInFlight;
}

/** Gives back all that the call held in flight. */
function release({ plan, partition, context, state, stopwatch, isCutOff }: Call): void {
  const permit = context.permit as Permit;
  const isSuspended = state === 'suspended';
  plan.site.inFlight--;
  plan.breaker.calls.inFlight--;
  partition.stopSample(permit, isSuspended ? 'suspended' : 'ended');
  plan.nesting.leave(context, isSuspended ? state : isCutOff ? 'timed-out' : 'ended');
  if (!isSuspended) return;
  stopwatch?.pause();
  partition.machine.release(permit);
}

function announceTimeout({ plan, partition, error, deadline }: Call): void {
  if (error === deadline?.ending?.error) return;
  const { timeoutMs } = error as CircuitTimeoutError;
  plan.breaker.reporter.publish(partition.key, { type: 'timeout', timeoutMs });
}

/** What each state means to the circuit. A call is counted once, by the first outcome that it shows. */
function update(call: Call, from: CallState, value: unknown): void {
  const { state, partition, context } = call;
  if (state === 'running') call.plan.breaker.calls.inFlight++;
  else if (isInFlight(from) && !isInFlight(state)) release(call);
  call.plan.breaker.calls.streaming += Number(isOpenStream(state)) - Number(isOpenStream(from));
  if (from === 'running' && state !== 'suspended' && state !== 'abandoned') call.stopTiming?.();
  switch (state) {
    case 'returned':
      judgeValue(call, value, from);
      count(call, 'succeeded');
      break;
    case 'opened':
      // As with `timeout`, the wait for its first chunk is its reader's business.
      partition.stopSample(context.permit as Permit, 'ended');
      judgeValue(call, value, from);
      break;
    case 'streaming':
      judgeValue(call, value, from);
      partition.stopSample(context.permit as Permit, 'flowed');
      // A probe need not wait for the end, which may never come.
      if (context.permit?.role === 'probe') count(call, 'succeeded');
      break;
    case 'completed':
      judgeValue(call, UNSEEN, from);
      count(call, 'succeeded');
      break;
    case 'failed':
    case 'broken':
    case 'timed-out':
    case 'stalled':
      if (call.isCutOff) announceTimeout(call);
      else call.culprit = judgeError(call);
      count(call, call.culprit === 'dependency' ? 'failed' : 'ignored', call.error);
      break;
    case 'withdrawn':
      if (!isInFlight(from)) {
        call.context = new Context();
        call.outcome = undefined;
        startStopwatch(call);
      }
      count(call, 'ignored');
      break;
    case 'abandoned':
      count(call, 'ignored');
      break;
    case 'refused':
      countRefusal(call);
  }
}

/** Asks the circuit to admit each attempt, and tells it the outcome. */
export const circuit: Stage<Call> = { appliesTo: () => true, hasFastPath: true, enter, update };
