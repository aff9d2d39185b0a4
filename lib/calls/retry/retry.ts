import { blameFor } from '../../circuit/failures/blame.js';
import { retryAfterHeader } from '../../circuit/failures/retry-after-header.js';
import type { RetrySettings } from '../../options/retry-options.js';
import { findStreams } from '../arguments/find-streams.js';
import type { Call } from '../call.js';
import { fallBackUnheard } from '../fallback.js';
import type { Later, Reply } from '../waiting/later.js';
import { Wait } from '../waiting/wait.js';
import type { Attempt } from './attempt.js';
import { noteGivingUp, wasRetriedInside } from './given-up.js';
import { deny, RetryWait } from './retry-wait.js';

const HAS_STREAM =
  'an argument is a stream or holds one, and a second attempt would find it cut short. Pass a Buffer, or open the stream inside the method.';

function isWanted(call: Call, attempt: Attempt, retry: RetrySettings, error: unknown): boolean {
  const { if: rule } = retry;
  if (rule === undefined) return true;
  return call.plan.breaker.permits('retry.if', () => rule.call(call.self, error, attempt.number));
}

function isRepeatable({ plan, args }: Call, attempt: Attempt): boolean {
  const obstacle = attempt.obstacle?.() ?? (findStreams(args).length > 0 ? HAS_STREAM : undefined);
  if (obstacle) plan.breaker.reporter.mistake(`${plan.label} was not retried: ${obstacle}`);
  return obstacle === undefined;
}

/** How long to wait before the next attempt, or `undefined` for no next attempt. */
function delayAfter(call: Call, attempt: Attempt, error: unknown): number | undefined {
  const retry = call.plan.retry as RetrySettings;
  if (attempt.number >= retry.attempts || attempt.isInsideRetry) return undefined;
  if (wasRetriedInside(attempt, error)) return undefined;
  if (!isWanted(call, attempt, retry, error) || !Wait.isPossible(call)) return undefined;
  const longest = Math.min(retry.maxDelay, retry.delay * 2 ** (attempt.number - 1));
  const asked = retryAfterHeader(error) ?? 0;
  const delay = Math.ceil(Math.max(asked, Math.random() * longest));
  const isInTime = asked <= retry.maxDelay && delay < attempt.timeLeft - (call.timer?.elapsed ?? 0);
  return isInTime && isRepeatable(call, attempt) ? delay : undefined;
}

function schedule(call: Call, attempt: Attempt, error: unknown): Later | undefined {
  const delayMs = delayAfter(call, attempt, error);
  if (delayMs === undefined) return undefined;
  const denial = call.machine.retries.pay();
  if (denial) {
    deny(call, attempt, error, denial);
    return undefined;
  }
  const { later } = new RetryWait(call, attempt, error, delayMs);
  call.plan.breaker.reporter.retried(call.machine, { attempt: attempt.number, error, delayMs });
  return later;
}

/** The answer of the next attempt, if this one has failed and is tried again. */
export function retryOf(call: Call): Later | undefined {
  const { attempt } = call;
  if (attempt === undefined || attempt.isDecided) return attempt?.next;
  const { flagged } = attempt;
  const hasFailed = call.isFailure && !call.hasAnswered && blameFor(call.error) !== 'circuit';
  if (!flagged && !hasFailed) return undefined;
  const error = flagged ? flagged.value : call.error;
  attempt.isDecided = true;
  attempt.next = schedule(call, attempt, error);
  if (attempt.next) return attempt.next;
  attempt.flagged = undefined;
  noteGivingUp(attempt, error);
  return undefined;
}

/** The reply to a call that was refused or failed. */
export function recover(call: Call): Reply {
  return retryOf(call) ?? call.fallBack();
}

/** For a reply that nobody may ever read. */
export function recoverUnheard(call: Call): Reply {
  return retryOf(call) ?? fallBackUnheard(call);
}
