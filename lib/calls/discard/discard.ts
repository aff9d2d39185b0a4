import { types } from 'node:util';
import { classOf } from '../../circuit/failures/shapes.js';
import { afterTurn } from '../../circuit/turn.js';
import { bodyOf } from '../body.js';
import { fieldsOf } from '../fields-of.js';
import { has, isNodeStream } from '../kinds/shapes.js';
import type { Plan } from '../plan.js';
import { closeBody, closeReadable, closeResource, muteErrors } from './close.js';

// A result that came after its timeout, or that a retry replaces, has no owner but us.

interface Discarding {
  readonly plan: Plan;
  readonly self: unknown;
}

/** What a client or a connection has. Such a thing may be memoised, so it is never closed unasked. */
const CLOSING_METHODS = [
  'release',
  'rollback',
  'close',
  'end',
  'quit',
  'disconnect',
  '$disconnect',
  'endSession',
  'dispose',
  'destroy',
];

/** To be closed once the turn is over: callers that share a promise get its outcome in one turn. */
const unclaimed = new Set<unknown>();

/** A caller gets this result or error, even if another call has timed out waiting for it. */
export function claim(outcome: unknown): void {
  if (unclaimed.size > 0) unclaimed.delete(outcome);
}

/** As in `{ stream, type }`. */
function partsOf(result: object): unknown[] {
  const isContainer = Array.isArray(result) || classOf(result) === 'Object';
  return isContainer ? fieldsOf(result) : [];
}

function closeResult({ plan, self }: Discarding, result: object): void {
  if (result === self || closeReadable(result)) return;
  const isKeptByInstance = fieldsOf(self).includes(result);
  if (!isKeptByInstance && closeResource(result)) return;
  closeBody(result);
  const parts = partsOf(result).filter((part) => !closeReadable(part));
  const method = CLOSING_METHODS.find((name) => has(result, name));
  if (method === undefined && !parts.some((part) => has(part, 'release'))) return;
  plan.breaker.reporter.adviseOnce(
    `${plan.label} gave a result that its caller will never get, because of a timeout or a retry. It may be shared, so it was left open. ` +
      `If each call makes its own, close it with the discard option${method ? `, as in discard: (result) => result.${method}()` : ''}. If not, set discard: false.`,
    `discard ${plan.label}`,
  );
}

function unlessUnreadable(work: () => void): void {
  try {
    work();
  } catch {
    // A proxy that objects to unknown properties holds nothing that we know.
  }
}

function drop(outcome: unknown, close: ((outcome: object) => void) | undefined): void {
  if (Object(outcome) !== outcome) return;
  const dropped = outcome as object;
  unlessUnreadable(() => {
    for (const each of [dropped, bodyOf(dropped), ...partsOf(dropped).filter(isNodeStream)]) {
      muteErrors(each);
    }
  });
  if (close === undefined) return;
  unclaimed.add(dropped);
  afterTurn(() => {
    if (unclaimed.delete(dropped)) unlessUnreadable(close.bind(undefined, dropped));
  });
}

/** Gives back what a result holds. Never throws. */
export function discardResult(call: Discarding, result: unknown): void {
  const { discard, breaker } = call.plan;
  drop(result, discard === undefined ? closeResult.bind(undefined, call) : undefined);
  if (!discard) return;
  const report = breaker.callbackThrew.bind(breaker, 'discard');
  try {
    const answer = discard.call(call.self, result);
    if (types.isPromise(answer)) answer.catch(report);
    // A query builder does nothing until it is awaited.
    else if (answer !== result && has(answer, 'then')) Promise.resolve(answer).catch(report);
  } catch (error) {
    report(error);
  }
}

/** Closes the body of an error's response. Never throws. */
export function discardError({ plan }: Discarding, error: unknown): void {
  drop(error, plan.discard === false ? undefined : closeBody);
}
