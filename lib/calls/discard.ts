import { types } from 'node:util';
import { afterTurn } from '../circuit/time/turn.js';
import { bodyOf } from '../interop/body.js';
import { closeBody, type Closer, closerOf, muteErrors, readableCloser } from '../interop/close.js';
import { classOf, fieldsOf } from '../interop/fields.js';
import { heldBy } from '../interop/held.js';
import { has, isNodeStream } from '../interop/shapes.js';
import { outsideDeadline } from './deadlines/inherit.js';
import type { Plan } from './plan.js';

// A result that came after its timeout, or that a retry replaces, has no owner but us.

interface Discarding {
  readonly plan: Plan;
  readonly self: unknown;
  readonly args: readonly unknown[];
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

function warnOfOpen({ label, breaker }: Plan, method: string | undefined): void {
  const example = method ? `, as in discard: (result) => result.${method}()` : '';
  breaker.reporter.adviseOnce(
    `${label} gave a result that its caller will never get, because of a timeout or a retry. It may be shared, so it was left open. ` +
      `If each call makes its own, close it with the discard option${example}. If not, set discard: false.`,
    `discard ${label}`,
  );
}

/** What to do by default once the turn is over, if anything. */
function defaultCloser({ plan, self, args }: Discarding, result: object): Closer | undefined {
  const own = closerOf(result);
  const parts = own ? [] : partsOf(result);
  const streams = own ? [] : [...new Set([bodyOf(result), ...parts])].filter(readableCloser);
  const method = CLOSING_METHODS.find((name) => has(result, name));
  const isLeftOpen = !own && (method !== undefined || parts.some((part) => has(part, 'release')));
  if (!own && !isLeftOpen && streams.length === 0) return undefined;
  const held = heldBy(self, args);
  return () => {
    const isShared = [result, ...streams].some((each) => held.has(each));
    if (isShared || isLeftOpen) warnOfOpen(plan, method);
    if (isShared) return;
    own?.();
    for (const stream of streams) readableCloser(stream)?.();
  };
}

function unlessUnreadable(work: () => unknown): void {
  try {
    work();
  } catch {
    // A proxy that objects to unknown properties holds nothing that we know.
  }
}

function drop(outcome: unknown, closerFor: (outcome: object) => Closer | undefined): void {
  if (Object(outcome) !== outcome) return;
  const dropped = outcome as object;
  unlessUnreadable(() => {
    for (const each of [dropped, bodyOf(dropped), ...partsOf(dropped).filter(isNodeStream)]) {
      muteErrors(each);
    }
    const close = closerFor(dropped);
    if (close === undefined) return;
    unclaimed.add(dropped);
    afterTurn(() => {
      if (unclaimed.delete(dropped)) unlessUnreadable(() => outsideDeadline(close));
    });
  });
}

/** Gives back what a result holds. Never throws. */
export function discardResult(call: Discarding, result: unknown): void {
  const { discard, breaker } = call.plan;
  drop(result, (each) => (discard === undefined ? defaultCloser(call, each) : undefined));
  if (!discard) return;
  const report = breaker.reporter.callbackThrew.bind(breaker.reporter, 'discard');
  try {
    outsideDeadline(() => {
      const answer = discard.call(call.self, result);
      if (types.isPromise(answer)) answer.catch(report);
      // A query builder does nothing until it is awaited.
      else if (answer !== result && has(answer, 'then')) Promise.resolve(answer).catch(report);
    });
  } catch (error) {
    report(error);
  }
}

/** Closes the body of an error's response. Never throws. */
export function discardError({ plan }: Discarding, error: unknown): void {
  drop(error, (each) => (plan.discard === false ? undefined : closeBody.bind(undefined, each)));
}
