import type { Breaker } from '../circuit/breaker.js';
import type { Entrance } from '../circuit/nesting/nesting.js';
import type { Method, MethodSettings, ResultKind } from '../options/method-options.js';
import type { Call } from './call.js';
import type { CallContext } from './circuit.js';

/** What a class's decorator adds to each method that it guards. */
export interface ClassRules {
  /** Whether this instance's calls must pass whatever the circuit's state. */
  isExempt(self: unknown): boolean;
  /** What to say at start-up of methods that it leaves out. */
  readonly warning: string | undefined;
}

interface PlanParts extends Omit<MethodSettings, 'returns'> {
  /** For messages. */
  readonly label: string;
  readonly entrance: Entrance;
  /** The position of the caller's signal among the arguments. */
  readonly signalIndex?: number | undefined;
  readonly classRules?: ClassRules | undefined;
  /** A client's own knowledge, on top of the circuit's options. */
  readonly isFailureResult?: ((value: unknown) => boolean) | undefined;
  readonly isMistake?: ((error: unknown, self: unknown) => boolean) | undefined;
  readonly start: (call: Call) => unknown;
  /** Takes a call from its admission on, and returns what its caller gets. */
  readonly attempt: (call: Call) => unknown;
}

/** What is the same for every call of one method. */
export interface Plan extends PlanParts {
  readonly breaker: Breaker;
  /** Some result of the method has had a subscriber. */
  isSubscribedTo: boolean;
  /** Its latest lazy result does nothing until it is read. */
  givesBuilders: boolean;
}

/** Every field is always present, so that all plans share one hidden class. */
export function createPlan(breaker: Breaker, parts: PlanParts): Plan {
  if (parts.retry) breaker.isRetried = true;
  return {
    breaker,
    label: parts.label,
    entrance: parts.entrance,
    signalIndex: parts.signalIndex,
    fallback: parts.fallback,
    fallbackOn: parts.fallbackOn,
    key: parts.key,
    retry: parts.retry,
    timeout: parts.timeout,
    discard: parts.discard,
    classRules: parts.classRules,
    isFailureResult: parts.isFailureResult,
    isMistake: parts.isMistake,
    start: parts.start,
    attempt: parts.attempt,
    isSubscribedTo: false,
    givesBuilders: false,
  };
}

/** A method with its decorator's options. */
export interface GuardedMethod extends MethodSettings {
  readonly label: string;
  readonly method: Method;
  /** So its result is a plain promise, with no need to look. */
  readonly isAsync: boolean;
  /** What the method's syntax or type tells of its result. `returns` outranks it. */
  readonly kind: ResultKind | undefined;
  /** The position of the parameter marked `@CircuitSignal()`. */
  readonly signalIndex: number | undefined;
  /** Only where the decorator is its class's, and so it may be a synchronous helper. */
  readonly classRules: ClassRules | undefined;
}

export function methodPlan(
  breaker: Breaker,
  guarded: GuardedMethod,
  attempt: Plan['attempt'],
): Plan {
  const { method, signalIndex } = guarded;
  const start = (call: Call): unknown => {
    if (signalIndex === undefined) return Reflect.apply(method, call.self, call.args);
    const args = [...call.args];
    args[signalIndex] = call.signal;
    return method.apply(call.self, args);
  };
  return createPlan(breaker, { ...guarded, entrance: { running: 0 }, start, attempt });
}

/** Shows the work its signal and nothing else of the call. */
class WorkContext implements CallContext {
  readonly #call: CallContext;

  constructor(call: CallContext) {
    this.#call = call;
  }

  get signal(): AbortSignal {
    return this.#call.signal;
  }
}

/** For one use of `execute` or `observe`, whose only argument is the caller's signal. */
export function workPlan(
  breaker: Breaker,
  key: string | undefined,
  work: (context: CallContext) => unknown,
  { retry, discard }: Pick<MethodSettings, 'retry' | 'discard'>,
  attempt: Plan['attempt'],
): Plan {
  return createPlan(breaker, {
    label: 'the work',
    entrance: breaker.nesting.work,
    signalIndex: 0,
    key: key === undefined ? undefined : (): string => key,
    retry,
    discard,
    start: (call) => work(new WorkContext(call)),
    attempt,
  });
}
