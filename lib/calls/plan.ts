import type { Breaker } from '../circuit/breaker.js';
import type { MethodSettings } from '../options/method-options.js';
import { type CallSite, Nesting } from './nesting/nesting.js';

/** What a class's decorator adds to each method that it guards. */
export interface ClassRules {
  /** Whether this instance's calls must pass whatever the circuit's state. */
  isExempt(self: unknown): boolean;
  /** What to say at start-up of methods that it leaves out. */
  readonly warning: string | undefined;
}

export interface PlanOptions extends Omit<MethodSettings, 'returns'> {
  /** For messages. */
  readonly label: string;
  readonly site: CallSite;
  /** The position of the caller's signal among the arguments. */
  readonly signalIndex?: number | undefined;
  readonly attemptIndex?: number | undefined;
  /** Only where the decorator is its class's, and so the method may be a synchronous helper. */
  readonly classRules?: ClassRules | undefined;
  /** A client's own knowledge, on top of the circuit's options. */
  readonly isFailureResult?: ((value: unknown) => boolean) | undefined;
  readonly isMistake?: ((error: unknown, self: unknown) => boolean) | undefined;
  /** Whether the call is waiting for its caller's side, and not for the dependency. */
  readonly isHeldUp?: ((self: unknown) => boolean) | undefined;
}

/** What a method's results have shown, so that a refusal can look like one. */
interface Seen {
  hasSubscriber?: boolean;
  /** Its latest lazy result does nothing until it is read. */
  givesBuilders?: boolean;
  /** That result's `Symbol.toStringTag`, which Prisma's `$transaction` checks. */
  tag?: unknown;
  promiseLibrary?: { resolve(value: unknown): unknown };
}

/** What is the same for every call of one method. */
export interface Plan extends PlanOptions {
  readonly breaker: Breaker;
  readonly nesting: Nesting;
  readonly seen: Seen;
}

/** Every field is always present, so that all plans share one hidden class. */
export function createPlan(breaker: Breaker, options: PlanOptions): Plan {
  if (options.retry) breaker.noteRetried();
  return {
    breaker,
    nesting: Nesting.of(breaker),
    seen: {},
    label: options.label,
    site: options.site,
    signalIndex: options.signalIndex,
    attemptIndex: options.attemptIndex,
    fallback: options.fallback,
    fallbackOn: options.fallbackOn,
    key: options.key,
    retry: options.retry,
    timeout: options.timeout,
    idleTimeout: options.idleTimeout,
    discard: options.discard,
    classRules: options.classRules,
    isFailureResult: options.isFailureResult,
    isMistake: options.isMistake,
    isHeldUp: options.isHeldUp,
  } satisfies Record<keyof Plan, unknown>;
}
