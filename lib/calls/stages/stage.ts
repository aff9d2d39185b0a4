import type { Settings } from '../../options/settings.js';
import type { CallState } from '../call-state.js';
import type { Context } from '../context.js';
import type { Plan } from '../plan.js';
import type { Reply, Wait } from '../wait.js';

/** Work that has `started` cannot be refused, work that only `builds` a query needs no slot, and `sync` work cannot wait. */
export type AdmitMode = 'started' | 'builds' | 'sync' | undefined;

/** What decides whether a stage is in a pipeline. */
export interface StageConditions {
  readonly plan: Plan;
  readonly settings: Settings;
  /** The call is inside one whose method has a timeout of its own. */
  readonly inheritsTimeout: boolean;
  /** Some deadline or job is open, though maybe not this call's. */
  readonly hasDeadlines: boolean;
}

/**
 * One step between a caller and its method, such as retry or timeout. One object serves all methods,
 * so what it keeps goes on the `Call` or the `Plan`. `pipeline.ts` has their order.
 */
export interface Stage<Call> {
  /** A method's pipeline leaves the stage out unless this holds. */
  appliesTo(options: StageConditions): boolean;
  /** `FastPath` does for a promise that succeeds whatever the stage would. Any other stage turns that off. */
  readonly hasFastPath?: true;

  // On the way in, outermost first

  /**
   * The call asks to be admitted. It asks again after the queue and when a lazy result is read, and
   * only the first time is it `new`. To stop one that has not `started`, give its error to
   * `call.withdraw()` and return `false`.
   */
  readonly enter?: (call: Call, work: AdmitMode, around: Context | undefined) => boolean;
  /** Surrounds the method's synchronous part. */
  readonly wrap?: (run: (call: Call) => unknown) => (call: Call) => unknown;

  // On the way out, innermost first

  /** The call's state has changed, or its stream has given another `value`. */
  readonly update?: (call: Call, from: CallState, value: unknown) => void;
  /** The call is blocked. If it may wait instead, `resume` makes its answer after that. */
  readonly postpone?: (call: Call, resume: () => unknown) => Wait | undefined;
  /** The call was refused or has failed. The first reply is the caller's, in place of the error. */
  readonly recover?: (call: Call, mayWait: boolean) => Reply | undefined;
}

/** The stages of one method: their hooks, in the order in which they are called. */
export class Stages<Call> {
  readonly haveFastPath: boolean;
  readonly enter: NonNullable<Stage<Call>['enter']>[];
  readonly run: (call: Call) => unknown;
  readonly update: NonNullable<Stage<Call>['update']>[];
  readonly postpone: NonNullable<Stage<Call>['postpone']>[];
  readonly recover: NonNullable<Stage<Call>['recover']>[];

  constructor(inward: readonly Stage<Call>[], method: (call: Call) => unknown) {
    const outward = inward.toReversed();
    this.haveFastPath = inward.every(({ hasFastPath }) => hasFastPath);
    this.enter = inward.flatMap(({ enter }) => enter ?? []);
    this.run = outward.reduce((run, { wrap }) => wrap?.(run) ?? run, method);
    this.update = outward.flatMap(({ update }) => update ?? []);
    this.postpone = outward.flatMap(({ postpone }) => postpone ?? []);
    this.recover = outward.flatMap(({ recover }) => recover ?? []);
  }
}
