import type { Permit } from '../circuit/permit.js';
import { Call } from './call.js';
import { Denial, type Invocation, type Mishap, mishapOf } from './invocation.js';
import { liftToPromise } from './lift.js';

/** The promise that answers an attempt gone wrong: the fallback's, or a rejection. */
export function promiseAfter(
  invocation: Invocation,
  error: unknown,
  mishap: Mishap,
): Promise<unknown> {
  const fallback = invocation.fallbackFor(error, mishap);
  return new Promise((resolve, reject) => {
    if (fallback) resolve(liftToPromise(fallback()));
    else reject(error);
  });
}

function recover(call: Call, error: unknown, invocation: Invocation): Promise<unknown> {
  const fallback = invocation.fallbackFor(error, mishapOf(call, error));
  if (fallback) return liftToPromise(fallback());
  throw error;
}

function withTimeout(
  call: Call,
  promise: Promise<unknown>,
  invocation: Invocation,
): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const fail = (error: unknown): void => {
      const mishap = mishapOf(call, error);
      if (invocation.fallbackFor(error, mishap)) resolve(promiseAfter(invocation, error, mishap));
      else reject(error);
    };
    call.startTimeout(fail, invocation.hasFallback);
    promise.then(
      (value) => {
        if (call.timeoutError) return;
        call.returned(value);
        resolve(value);
      },
      (error: unknown) => {
        if (!call.timeoutError) fail(error);
      },
    );
  });
}

export function followPromise(
  call: Call,
  result: unknown,
  invocation: Invocation,
): Promise<unknown> {
  const promise =
    result instanceof Promise ? (result as Promise<unknown>) : Promise.resolve(result);
  if (call.breaker.settings.timeout !== undefined) return withTimeout(call, promise, invocation);
  return promise.then(
    (value) => {
      call.returned(value);
      return value;
    },
    (error: unknown) => recover(call, error, invocation),
  );
}

/** For a call that needs a `Call` only if it fails. */
export function followLightly(
  permit: Permit,
  promise: Promise<unknown>,
  invocation: Invocation,
): Promise<unknown> {
  return promise.then(
    (value) => {
      permit.machine.succeed(permit);
      return value;
    },
    (error: unknown) => recover(new Call(permit, undefined), error, invocation),
  );
}

export function callAsPromise(invocation: Invocation): Promise<unknown> {
  const call = invocation.admit();
  if (call instanceof Denial) return promiseAfter(invocation, call.error, call.mishap);
  try {
    return followPromise(call, invocation.run(call), invocation);
  } catch (error) {
    return promiseAfter(invocation, error, mishapOf(call, error));
  }
}
