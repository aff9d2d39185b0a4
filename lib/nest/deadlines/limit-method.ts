import { failureOfAnyKind, runWithin } from '../../calls/deadlines/run-within.js';
import type { Method, ResultKind } from '../../options/method-options.js';
import { disguise } from '../decorator/disguise.js';
import { deadlineEnvironment } from './with-deadline.js';

function refuseAs(kind: ResultKind | undefined, error: unknown): unknown {
  if (kind === 'sync') throw error;
  return kind === 'promise' ? Promise.reject(error) : failureOfAnyKind(error);
}

/** The function to put in the place of a method that has a `@Deadline()`. */
export function limitMethod(method: Method, length: number, kind: ResultKind | undefined): Method {
  const refuse = refuseAs.bind(undefined, kind);
  function wrapper(this: unknown, ...args: unknown[]): unknown {
    const settings = { environment: deadlineEnvironment(), length };
    return runWithin(settings, () => Reflect.apply(method, this, args), refuse);
  }
  return disguise(wrapper, method);
}
