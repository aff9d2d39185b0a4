import type { Method } from '../../options/method-options.js';
import { type DecoratedMethod, methodNamed } from './decorated-method.js';

/** The names that a function's source calls on `this`. */
export function ownCallsOf(method: unknown): string[] {
  return Array.from(String(method).matchAll(/this\.(\w+)\(/g), ([, name]) => name);
}

/** The warning for a fallback that needs methods which are refused whenever it is wanted most. */
export function warningOfFallbackHelpers(
  prototype: object,
  label: string,
  fallback: string | Method,
  guardedByClass: readonly DecoratedMethod[],
): string | undefined {
  const refused: string[] = [];
  const reached = new Set(
    ownCallsOf(typeof fallback === 'string' ? methodNamed(prototype, fallback) : fallback),
  );
  for (const name of reached) {
    const guarded = guardedByClass.find(({ property }) => property === name);
    // One of no known kind may be a synchronous helper, which always passes.
    if (guarded?.kind) refused.push(name);
    else {
      for (const next of ownCallsOf(guarded?.method ?? methodNamed(prototype, name))) {
        reached.add(next);
      }
    }
  }
  if (refused.length === 0) return undefined;
  return (
    `@CircuitBreaker on ${label}: its fallback calls ${refused.join(', ')}, which the class's decorator guards. ` +
    "That counts as a call to the dependency, and is refused while the circuit is open. Mark the fallback's helpers with @SkipCircuitBreaker()."
  );
}

/** The warning for methods whose first call is not known to be an outer one, and so may get a stand-in. */
export function warningOfUntoldCallers(
  label: string,
  guardedByClass: readonly DecoratedMethod[],
): string | undefined {
  const isGuarded = (name: string): boolean =>
    guardedByClass.some(({ property, kind }) => property === name && kind);
  const callers = guardedByClass
    .filter(({ kind, method }) => !kind && ownCallsOf(method).some(isGuarded))
    .map(({ property }) => String(property));
  if (callers.length === 0) return undefined;
  return (
    `@CircuitBreaker on ${label}: on a first call, the guarded methods inside ${callers.join(', ')} may answer with the fallback's value in place of a real one. ` +
    "Make each async, or give it a @CircuitBreaker of its own on the class's circuit. If the fallback's value will do, mark it with @SkipCircuitBreaker()."
  );
}
