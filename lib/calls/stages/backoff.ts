import type { CircuitRetry } from '../../circuit/events/events.js';
import { LONGEST_ASKED_MS } from '../../circuit/open-interval.js';
import { retryAfterHeader } from '../../failures/retry-after-header.js';
import { findStreams } from '../../interop/find-streams.js';
import type { RetrySettings } from '../../options/retry-options.js';
import type { Call } from '../call.js';
import { discardError, discardResult } from '../discard.js';
import { answerOf, type Interruption, Wait } from '../wait.js';
import { Attempt } from './attempt.js';

type Verdict = Pick<CircuitRetry, 'delayMs' | 'denied'>;

const HAS_STREAM =
  'an argument is a stream or holds one, and a second attempt would find it cut short. Pass a Buffer, or open the stream inside the method.';

/** Gives back what a failed attempt holds, once it is sure that the caller will not get it. */
export function discardOutcome(call: Call): void {
  if (call.attempt?.failedResult) discardResult(call, call.attempt.failedResult.value);
  else discardError(call, call.error);
}

function timeLeftOf({ timeLeft, stopwatch }: Call): number | undefined {
  return timeLeft === undefined ? undefined : timeLeft - (stopwatch?.elapsed ?? 0);
}

/** Tells subscribers when a failed attempt is tried again, or why it is not. */
function announce(call: Call, { number }: Attempt, error: unknown, verdict: Verdict): void {
  const { reporter } = call.plan.breaker;
  if (verdict.denied) call.partition.retries.count('denied');
  reporter.publish(call.key, { type: 'retry', attempt: number, error, ...verdict });
}

/** A dependency that is down, on trial or being spared needs fewer calls, not more. */
function areRetriesWelcome({ plan, key, background }: Call): boolean {
  // Those wait until they are.
  if (background) return true;
  // The key may have been evicted, and have another partition by now.
  const { machine, admission } = plan.breaker.partition(key);
  return (
    machine.current().state === 'closed' && admission.letsAllPass && !admission.limit?.isFailing
  );
}

/** The time between a failed attempt and the next. The call holds nothing meanwhile. */
class RetryWait extends Wait {
  constructor(
    private readonly call: Call,
    private readonly failed: Attempt,
    private readonly error: unknown,
    delay: number,
  ) {
    const { environment } = call.plan.breaker;
    super(environment, call, call.keepAsyncContext(), environment.now() + delay);
    this.setAlone(environment);
  }

  expire(): void {
    const { call, failed, error } = this;
    this.end(() => {
      const timeLeft = timeLeftOf(call);
      const isWelcome = areRetriesWelcome(call);
      if (!isWelcome) announce(call, failed, error, { denied: 'circuit' });
      if (!isWelcome || (timeLeft ?? Infinity) <= 0) {
        this.interrupted();
        return;
      }
      const next = call.again();
      next.attempt = new Attempt(failed, failed.outer, false);
      next.attempt.isPaidFor = call.background === undefined;
      next.timeLeft = timeLeft;
      next.deadline = call.deadline;
      next.previous = call;
      this.give(answerOf(() => call.pipeline.start(next)));
    });
  }

  protected interrupted(why?: Interruption): void {
    const { call, failed, error } = this;
    if (!call.background) call.partition.retries.refund();
    if (why === 'deserted') {
      discardOutcome(call);
      // For a subscriber to a shared stream that comes later still.
      this.give({ isError: true, value: error });
      return;
    }
    failed.giveUp(error);
    if (call.deadline?.ending) discardOutcome(call);
    this.give(this.hasReaders ? call.recover(false) : call.recoverAndLog(false));
  }
}

function isRepeatable({ plan, args }: Call, attempt: Attempt): boolean {
  const obstacle =
    attempt.whyNotRepeatable?.() ?? (findStreams(args).length > 0 ? HAS_STREAM : undefined);
  if (obstacle) plan.breaker.reporter.mistake(`${plan.label} was not retried: ${obstacle}`);
  return obstacle === undefined;
}

/** How long to wait before the next attempt, or `undefined` for no next attempt. */
function delayAfter(call: Call, attempt: Attempt, error: unknown): number | undefined {
  const { callbacks, environment } = call.plan.breaker;
  const { attempts, delay: first, maxDelay, if: rule } = call.plan.retry as RetrySettings;
  if (attempt.number >= attempts || attempt.isInsideRetry) return undefined;
  if (attempt.wasRetriedInside(error)) return undefined;
  if (rule && !callbacks.test('retry.if', rule.bind(call.self, error, attempt.number), false)) {
    return undefined;
  }
  if (!Wait.isPossible(environment, call)) return undefined;
  const longest = Math.min(maxDelay, first * 2 ** (attempt.number - 1));
  const asked = retryAfterHeader(error) ?? 0;
  const delay = Math.ceil(Math.max(asked, Math.random() * longest));
  const left = Math.min(timeLeftOf(call) ?? Infinity, call.deadline?.left ?? Infinity);
  const isInTime = asked <= (call.background ? LONGEST_ASKED_MS : maxDelay) && delay < left;
  return isInTime && isRepeatable(call, attempt) ? delay : undefined;
}

/** The wait for the next attempt, if this one gets another. It is paid for first, so that a call which cannot be retried fails at once. */
export function backOff(call: Call, attempt: Attempt, error: unknown): Wait | undefined {
  const delayMs = delayAfter(call, attempt, error);
  if (delayMs !== undefined) {
    const isWelcome = areRetriesWelcome(call);
    // Background retries have a budget of their own, in their queue.
    if (isWelcome && (call.background || call.partition.retries.pay())) {
      const wait = new RetryWait(call, attempt, error, delayMs);
      announce(call, attempt, error, { delayMs });
      return wait;
    }
    announce(call, attempt, error, { denied: isWelcome ? 'budget' : 'circuit' });
  }
  attempt.giveUp(error);
  return undefined;
}
