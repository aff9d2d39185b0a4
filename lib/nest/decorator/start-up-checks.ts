import { types } from 'node:util';
import type { Breaker } from '../../circuit/breaker.js';
import { circuitLabel } from '../../errors/text.js';
import { invalid } from '../../options/fields.js';
import type { MethodSettings } from '../../options/method-options.js';
import { suggest } from '../../options/spelling.js';
import { type DecoratedMethod, memberNamesOf, prototypeChain } from './decorated-method.js';

const POSITIONS = ['policy', 'maxFails', 'openInterval'];

export function className(prototype: object): string {
  return prototype.constructor.name || 'Anonymous';
}

/** Throws if the method is synchronous and has an option that needs waiting. */
export function checkSynchronous(
  { kind }: DecoratedMethod,
  { returns = kind, retry, timeout }: MethodSettings,
  label: string,
  { name, own }: Breaker,
): void {
  if (returns !== 'sync') return;
  const owner = circuitLabel(name);
  if (retry) {
    const fix = `${label} is synchronous, so it cannot wait to try again. Make it async, or remove retry.`;
    throw invalid({ owner, option: 'retry' }, retry.attempts, fix);
  }
  // A timeout among the defaults is meant for the methods that can have one.
  const limit = timeout ?? own.timeout;
  if (!limit) return;
  const fix = `${label} is synchronous, and nothing can interrupt it. Make it async, or use slowCallDuration.`;
  throw invalid({ owner, option: 'timeout' }, limit, fix);
}

/** Throws if `holder`, an instance or its prototype, lacks the named fallback. */
export function checkFallback(
  holder: object,
  prototype: object,
  { fallback }: MethodSettings,
  label: string,
): void {
  if (typeof fallback !== 'string' || typeof Reflect.get(holder, fallback) === 'function') return;
  const fix = `${className(prototype)} has no such method. ${suggest(fallback, memberNamesOf(prototype))}`;
  throw invalid({ owner: `@CircuitBreaker on ${label}`, option: 'fallback' }, fallback, fix);
}

function undefinedIn(options: unknown, path = ''): string[] {
  if (typeof options !== 'object' || options === null) return [];
  return Object.entries(options).flatMap(([option, value]) =>
    value === undefined ? path + option : undefinedIn(value, `${path}${option}.`),
  );
}

/** The warning for options that were probably read from the environment too early. */
export function warningOfUndefined(args: readonly unknown[], label: string): string | undefined {
  // One before a given argument only holds its place.
  const trailing = POSITIONS.slice(
    args.findLastIndex((each) => each !== undefined) + 1,
    args.length,
  );
  const options = [...args.flatMap((each) => undefinedIn(each)), ...trailing];
  if (options.length === 0) return undefined;
  return (
    `@CircuitBreaker on ${label}: ${options.join(', ')} ${options.length > 1 ? 'are' : 'is'} undefined, and so not set. ` +
    'A decorator reads process.env before ConfigModule loads .env: define the circuit with CircuitBreakerModule.forFeatureAsync, and refer to it by name. ' +
    'If unset is what you mean, write `?? null`.'
  );
}

/** The warning for async arrow functions, which a class's decorator cannot reach. */
export function warningOfArrows(
  instance: object,
  fallbacks: readonly unknown[],
): string | undefined {
  // An injected function is not the class's to guard.
  const source = prototypeChain(instance)
    .map((link) => String(link.constructor))
    .join();
  const arrows = Object.entries<{ value?: unknown }>(Object.getOwnPropertyDescriptors(instance))
    .filter(([, { value }]) => types.isAsyncFunction(value) && source.includes(String(value)))
    .map(([property]) => property)
    .filter((property) => !fallbacks.includes(property));
  if (arrows.length === 0) return undefined;
  return `@CircuitBreaker on ${className(instance)} does not guard functions in properties: ${arrows.join(', ')}. Write them as methods.`;
}
