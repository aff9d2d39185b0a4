import type { Breaker } from '../circuit/breaker.js';
import type { Entrance } from '../circuit/nesting/nesting.js';
import type { Method, MethodSettings, ResultKind } from '../options/method-options.js';
import type { RetrySettings } from '../options/retry-options.js';
import type { Call } from './call.js';
import type { CallContext } from './circuit.js';

/** What a plan needs of the call that it starts. */
interface Arguments extends CallContext {
  readonly self: unknown;
  readonly args: readonly unknown[];
}

/** What is the same for every call of one method. */
export interface Plan extends Pick<MethodSettings, 'fallback' | 'fallbackOn' | 'key' | 'retry'> {
  readonly breaker: Breaker;
  /** For messages. */
  readonly label: string;
  readonly entrance: Entrance;
  /** The position of the caller's signal among the arguments. */
  readonly signalIndex: number | undefined;
  /** Some result of the method has had a subscriber. */
  isSubscribedTo: boolean;
  /** Its latest lazy result does nothing until it is read. */
  givesBuilders: boolean;
  readonly start: (call: Arguments) => unknown;
  /** Takes a call from its admission on, and returns what its caller gets. */
  readonly attempt: (call: Call) => unknown;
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
}

export function methodPlan(
  breaker: Breaker,
  guarded: GuardedMethod,
  attempt: Plan['attempt'],
): Plan {
  const { label, method, signalIndex, fallback, fallbackOn, key, retry } = guarded;
  if (retry) breaker.isRetried = true;
  const start = (call: Arguments): unknown => {
    if (signalIndex === undefined) return Reflect.apply(method, call.self, call.args);
    const args = [...call.args];
    args[signalIndex] = call.signal;
    return method.apply(call.self, args);
  };
  const entrance = { running: 0 };
  return {
    breaker,
    label,
    entrance,
    signalIndex,
    fallback,
    fallbackOn,
    key,
    retry,
    isSubscribedTo: false,
    givesBuilders: false,
    start,
    attempt,
  };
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
  retry: RetrySettings | undefined,
  attempt: Plan['attempt'],
): Plan {
  if (retry) breaker.isRetried = true;
  return {
    breaker,
    label: 'the work',
    entrance: breaker.nesting.work,
    signalIndex: 0,
    fallback: undefined,
    fallbackOn: undefined,
    key: key === undefined ? undefined : (): string => key,
    retry,
    isSubscribedTo: false,
    givesBuilders: false,
    start: (call) => work(new WorkContext(call)),
    attempt,
  };
}
