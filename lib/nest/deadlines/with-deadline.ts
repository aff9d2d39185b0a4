import type { Observable } from 'rxjs';
import { failureOfAnyKind, runWithin } from '../../calls/deadlines/run-within.js';
import { detached } from '../../calls/deadlines/inherit.js';
import { Environment } from '../../circuit/environment.js';
import { isAsyncIterator, isRxObservable } from '../../interop/shapes.js';
import { asSignal } from '../../interop/signals.js';
import type { Duration } from '../../options/circuit-options.js';
import { invalid, isUnset, type Readers, readOptions } from '../../options/fields.js';
import { toMilliseconds } from '../../options/quantities.js';
import { checkWork, readDuration } from '../../options/values.js';
import { runningApplications } from '../running-applications.js';

export interface DeadlineOptions {
  /** Ends the work sooner, with the signal's reason. */
  signal?: AbortSignal | undefined;
}

const OWNER = 'withDeadline';

const READERS: Readers<{ signal?: AbortSignal }> = {
  signal: (value, place) => {
    const signal = asSignal(value);
    if (signal) return signal;
    throw invalid(place, value, 'Give an AbortSignal.');
  },
};

const standalone = new Environment(detached);

/** The only running application's, so that a test's scheduler drives its deadlines too. */
export function deadlineEnvironment(): Environment {
  const applications = runningApplications();
  return applications.length === 1 ? applications[0].environment : standalone;
}

/** It is often what another service had left, and no time left is no mistake. */
function readLength(duration: unknown): number | undefined {
  if (isUnset(duration) || duration === false) return undefined;
  const isPlain = typeof duration === 'number' || typeof duration === 'string';
  const hasPassed = (isPlain && Number(duration) < 1) || toMilliseconds(duration) < 1;
  return hasPassed ? 0 : readDuration(duration, { owner: OWNER, option: 'the duration' });
}

export function asPromiseOrStream(work: () => unknown): unknown {
  try {
    const result = work();
    return isRxObservable(result) || isAsyncIterator(result) ? result : Promise.resolve(result);
  } catch (error) {
    return Promise.reject(error);
  }
}

/**
 * Gives `work` this long, and every guarded call inside it what is left. After that the caller gets
 * `DeadlineExceededError`. It can only shorten a deadline that is in force. Zero or less has passed
 * already, and `undefined` or `false` sets no limit. If `work` gives an Observable or a generator,
 * the deadline lasts to that stream's end.
 */
export function withDeadline<T>(
  duration: Duration | false,
  work: () => PromiseLike<T>,
  options?: DeadlineOptions,
): Promise<T>;
export function withDeadline<T extends Observable<unknown> | AsyncIterableIterator<unknown>>(
  duration: Duration | false,
  work: () => T,
  options?: DeadlineOptions,
): T;
export function withDeadline<T>(
  duration: Duration | false,
  work: () => T,
  options?: DeadlineOptions,
): Promise<Awaited<T>>;
export function withDeadline(
  duration: Duration | false,
  work: () => unknown,
  options?: DeadlineOptions,
): unknown {
  const length = readLength(duration);
  checkWork(work, OWNER);
  // A signal has no fields of its own, and would pass for empty options.
  if (asSignal(options)) throw invalid({ owner: OWNER, option: '' }, options, 'Give { signal }.');
  const signal = options && readOptions(options, OWNER, READERS).signal;
  const settings = { environment: deadlineEnvironment(), length, signal };
  return runWithin(settings, () => asPromiseOrStream(work), failureOfAnyKind);
}
