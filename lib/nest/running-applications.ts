import type { ClassBinding } from './decorator/class-binding.js';

export interface RunningApplication {
  holds(instance: object): boolean;
  bindingFor(prototype: object): ClassBinding;
  /** Whether one of the user's global exception filters would take this error. */
  filtersCatch(error: unknown): boolean;
}

// Weak, because tests often leave applications unclosed.
const running = new Set<WeakRef<RunningApplication>>();

/** Returns the function that ends the run. */
export function markRunning(application: RunningApplication): () => void {
  const reference = new WeakRef(application);
  running.add(reference);
  return () => running.delete(reference);
}

export function runningApplications(): RunningApplication[] {
  return [...running].flatMap((reference) => {
    const application = reference.deref();
    if (application === undefined) running.delete(reference);
    return application ?? [];
  });
}
