import type { Environment } from '../circuit/environment.js';
import type { ClassBinding } from './decorator/class-binding.js';

export interface RunningApplication {
  readonly environment: Environment;
  /** Binds an instance that Nest has just made. */
  adopt(instance: object): void;
  holds(instance: object): boolean;
  bindingFor(prototype: object): ClassBinding;
  /** Whether one of the user's global exception filters would take this error. */
  filtersCatch(error: unknown): boolean;
}

// Weak, because tests often leave applications unclosed.
const running = new Set<WeakRef<RunningApplication>>();
const everStarted = new WeakSet<object>();

/** Returns the function that ends the run. */
export function markRunning(application: RunningApplication): () => void {
  const reference = new WeakRef(application);
  running.add(reference);
  everStarted.add(application);
  return () => running.delete(reference);
}

export function isApplication(value: unknown): value is RunningApplication {
  return everStarted.has(value as object);
}

export function runningApplications(): RunningApplication[] {
  return [...running].flatMap((reference) => {
    const application = reference.deref();
    if (application === undefined) running.delete(reference);
    return application ?? [];
  });
}
