import { CircuitBusyError } from '../../errors/call-errors.js';
import { show } from '../../errors/text.js';
import type { Members } from '../../interop/overlay.js';
import { has } from '../../interop/shapes.js';
import type { Method } from '../../options/method-options.js';
import type { Call } from '../call.js';
import type { Answer, Wait } from '../wait.js';
import { answerAsIterator, answerAsPromise, liftToIterator } from './lift.js';

// What a call that has not run gives in place of a builder or an SDK's promise.

/** The three ways to wait for a promise that is not made until one of them is used. */
export function awaitingMembers(wait: () => Promise<unknown>): Members {
  const members: Pick<Promise<unknown>, 'then' | 'catch' | 'finally'> = {
    then: (onValue, onError) => wait().then(onValue, onError),
    // With more arguments the first is Bluebird's filter, which must not be run as the handler.
    catch: (onError, ...more: unknown[]) => (more.length > 0 ? wait() : wait().catch(onError)),
    finally: (onSettled) => wait().finally(onSettled),
  };
  return members;
}

/** Has every method. The uses that need the real thing at once throw `refusal`, or they would swallow it. */
function standIn(
  { plan }: Call,
  refusal: () => unknown,
  own: Members,
  method: (name: string, ...args: unknown[]) => object,
): object {
  const refuse = (): never => {
    throw refusal();
  };
  const members: Members = {
    [Symbol.toStringTag]: plan.seen.tag,
    [Symbol.toPrimitive]: refuse,
    [Symbol.iterator]: refuse,
    toString: refuse,
    toJSON: refuse,
    pipe: refuse,
    // Or RxJS and Nest would take it for an Observable.
    lift: undefined,
    ...own,
  };
  const get = (_: object, key: string | symbol): unknown =>
    key in members || typeof key === 'symbol' ? members[key] : method.bind(undefined, key);
  return new Proxy({}, { get });
}

/** Takes any chain of methods, and answers when it is awaited or iterated. */
export function refusedChain(answer: Answer, call: Call): object {
  const { error } = call;
  const listen = (event: unknown, listener: (error: unknown) => void): object => {
    if (event === 'error') process.nextTick(listener, error);
    return chain;
  };
  const callBack = (callback: unknown): object =>
    listen(typeof callback === 'function' && 'error', callback as () => void);
  const members = {
    ...awaitingMembers(() => answerAsPromise(answer)),
    [Symbol.asyncIterator]: () => answerAsIterator(answer),
    on: listen,
    once: listen,
    end: callBack,
    exec: callBack,
    asCallback: callBack,
  };
  const chain = standIn(
    call,
    () => error,
    members,
    (): object => chain,
  );
  return chain;
}

/** Holds a thenable without awaiting it. */
interface Box {
  value?: unknown;
}

/** The caller's chain of methods is applied in order once the method has run, up to one that throws. */
export function queuedChain(wait: Wait, call: Call): object {
  const first: Box = {};
  let steps = new Promise<void>((resolve, reject) => {
    wait.read(({ isError, value }) => {
      first.value = value;
      if (isError) reject(value);
      else resolve();
    });
  });
  const refusal = (): unknown => new CircuitBusyError(call.plan.breaker.name);

  function chainFor(box: Box): object {
    // Whoever awaits the chain gets the error.
    steps.catch(() => undefined);
    const members = {
      ...awaitingMembers(() => steps.then(() => box.value)),
      async *[Symbol.asyncIterator]() {
        await steps;
        yield* { [Symbol.asyncIterator]: () => liftToIterator(box.value) };
      },
    };
    return standIn(call, refusal, members, (name, ...args) => {
      const result: Box = {};
      steps = steps.then(() => {
        if (!has(box.value, name)) throw new TypeError(`The result has no method ${show(name)}`);
        result.value = (box.value as Record<string, Method>)[name](...args);
      });
      return chainFor(result);
    });
  }
  return chainFor(first);
}
