import { blameFor } from '../../failures/blame.js';
import type { Method } from '../../options/method-options.js';
import type { Call } from '../call.js';
import { outsideDeadline } from '../deadlines/inherit.js';
import type { Plan } from '../plan.js';
import { type Answer, answerOf } from '../wait.js';
import { isInsideClassFallback, runClassFallback } from './class-fallback.js';
import { logFallback } from './fallback-log.js';
import type { Stage } from './stage.js';

/** A refusal is answered whichever circuit made it: this call's, or that of a call inside it. */
function isWanted(call: Call): boolean {
  const { fallbackOn, classRules, breaker } = call.plan;
  if (call.isCancelled || (fallbackOn === 'no-answer' && call.hasAnswered)) return false;
  // A job that is cut short must hear of it, and not go on with stand-in answers.
  if (call.background && blameFor(call.error) === 'circuit') return false;
  // An inner call's fallback would hand the outer method a value in place of the real one.
  if (classRules && (call.outer || isInsideClassFallback(breaker))) return false;
  return (call.isFailure && fallbackOn !== 'refusal') || blameFor(call.error) === 'circuit';
}

function warnOfSplice({ breaker, label }: Plan): void {
  breaker.reporter.adviseOnce(
    `the fallback of ${label} continued a stream that had given values, so its reader got parts of two answers. ` +
      "Set fallbackOn: 'no-answer' to pass the error on instead, or 'any' if this is what you want.",
    `splice ${label}`,
  );
}

function run({ plan, self, args, error, key, isFailure, hasAnswered }: Call): Answer {
  const { breaker, fallback: given } = plan;
  if (hasAnswered && plan.fallbackOn === undefined) warnOfSplice(plan);
  if (isFailure) logFallback(breaker, key, plan.label, error);
  breaker.meter?.fellBack();
  breaker.reporter.publish(key, { type: 'fallback', error });
  const invoke = (): unknown => {
    const method = typeof given === 'string' ? (self as Record<string, Method>)[given] : given;
    return (method as Method).call(self, error, ...args);
  };
  return answerOf(plan.classRules ? () => runClassFallback(breaker, invoke) : invoke);
}

/** An event that its deadline or its job's end kept from going out is still wanted, as by an outbox. */
export function keepEvent(call: Call): void {
  const { plan, state, deadline } = call;
  const isLate = state === 'withdrawn' && deadline?.ending !== undefined;
  const isTurnedAway =
    call.background !== undefined && (state === 'blocked' || state === 'refused');
  if (call.answer || !(isLate || (isTurnedAway && plan.fallback))) return;
  if (plan.fallback === undefined) {
    plan.breaker.reporter.adviseOnce(
      `an event of ${plan.label} was not sent, since its deadline had ended. Send it inside withoutDeadline(), or give it a fallback.`,
      `event ${plan.label}`,
    );
  } else call.logIfFailed((call.answer = outsideDeadline(() => run(call))));
}

/** Answers a call that was refused or has failed for good. It runs once, however many read the answer. */
export const fallback: Stage<Call> = {
  appliesTo: ({ plan }) => plan.fallback !== undefined,
  hasFastPath: true,
  recover: (call) => (isWanted(call) ? (call.answer ??= run(call)) : undefined),
};
