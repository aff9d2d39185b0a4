import type { Observable } from 'rxjs';
import { failureOfAnyKind, runWithin } from '../../calls/deadlines/run-within.js';
import { checkWork } from '../../options/values.js';
import { asPromiseOrStream, deadlineEnvironment } from '../deadlines/with-deadline.js';

/**
 * Runs `work` as a job. Every guarded call inside it waits instead of being refused, and takes only
 * the room that other calls leave. `maxQueued`, `queueTimeout` and the retry budget do not apply to
 * it. If `work` fails, the calls that it has started stay in the background.
 */
export function inBackground<T>(work: () => PromiseLike<T>): Promise<T>;
export function inBackground<T extends Observable<unknown> | AsyncIterableIterator<unknown>>(
  work: () => T,
): T;
export function inBackground<T>(work: () => T): Promise<Awaited<T>>;
export function inBackground(work: () => unknown): unknown {
  checkWork(work, 'inBackground');
  const settings = { environment: deadlineEnvironment(), isBackground: true };
  return runWithin(settings, () => asPromiseOrStream(work), failureOfAnyKind);
}
